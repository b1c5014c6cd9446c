import { answerLater } from '../shapes/answers/answer-later.js';
import { isStream, type WaitingShape } from '../shapes/shape.js';
import { watchResult, type ResultWatcher } from '../shapes/watch.js';
import type { Advice, Call, Next } from '../weaving/call.js';
import type { GuardedMethod } from './guarded-method.js';

/** Decides when a call may run, and holds something for it, such as a slot, until it ends. */
export interface Gate {
  /**
   * Runs the call through `runAdmitted`, makes it wait, or rejects it.
   * @param consumed Whether a resulting stream is certain to be consumed at once.
   */
  admit(call: Call, next: Next, consumed: boolean): unknown;
}

/** Sends a call through the gate only when its stream is consumed. */
export function admitWhenConsumed(gate: Gate, shape: WaitingShape, call: Call, next: Next): unknown {
  return answerLater(shape, (answer) => answer.follow(() => gate.admit(call, next, true)));
}

/** Turns a gate into advice. A stream enters the gate only when it is consumed, so an unused one holds no slot. */
export function adviceFromGate(gate: Gate, { declaredShape: shape }: GuardedMethod): Advice {
  if (isStream(shape)) return (call, next) => admitWhenConsumed(gate, shape, call, next);
  return (call, next) => gate.admit(call, next, false);
}

/**
 * Runs an admitted call, and tells `watcher` when it really ends.
 * @param gate If the result turns out to be a stream that is not being consumed yet, it must pass this gate again.
 */
export function runAdmitted(
  method: GuardedMethod,
  call: Call,
  next: Next,
  watcher: ResultWatcher,
  gate?: Gate,
): unknown {
  let result: unknown;
  try {
    result = method.start(call, next);
  } catch (error) {
    watcher.failed(error);
    throw error;
  }
  const shape = method.shapeOf(result);
  if (gate === undefined || !isStream(shape)) return watchResult(shape, result, watcher);
  watcher.cancelled(undefined);
  return admitWhenConsumed(gate, shape, call, () => result);
}
