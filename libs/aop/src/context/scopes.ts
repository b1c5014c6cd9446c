import { types } from 'node:util';
import { keepInScope } from '../weaving/shapes/streams.js';
import type { CallerMemory } from './caller.js';
import type { Cancellation } from './cancellation.js';
import { currentFrame, frames, slotValue, withSlot, type Frame } from './frame.js';
import type { Dependency } from './influences.js';

/** Runs `work` in a frame. An Observable or async iterable that it returns does its later work there too. */
export function runInFrame<Result>(frame: Frame, work: () => Result): Result {
  const result = frames.run(frame, work);
  if (typeof result !== 'object' || result instanceof Promise || types.isPromise(result)) return result;
  return keepInScope(result, (step) => frames.run(frame, step));
}

/** What aborts the running call. Unlike `currentSignal()`, asking creates nothing. */
export function currentCancellation(): Cancellation | undefined {
  return currentFrame().cancellation;
}

/** Runs `work` so that `currentSignal()` follows `cancellation`, or nothing at all. */
export function runWithCancellation<Result>(
  cancellation: Cancellation | undefined,
  work: () => Result,
): Result {
  const { caller, influences, slots } = currentFrame();
  return runInFrame({ caller, cancellation, influences, slots }, work);
}

/** Runs side work as the current caller, without making the cache entry that is being filled depend on it. */
export function runUnobserved<Result>(work: () => Result): Result {
  const frame = currentFrame();
  return frame.influences === undefined ? work() : runInFrame({ ...frame, influences: undefined }, work);
}

/** Tells any enclosing `@Cache` that the result is for the current caller alone. */
export function dependOnCaller(): void {
  currentFrame().influences?.addCaller();
}

/** Tells any enclosing `@Cache` that the result holds only while `dependency` stays as it is. */
export function dependOn(dependency: Dependency): void {
  currentFrame().influences?.addDependency(dependency, dependency.current());
}

/** Notes that last for the current request or `runWithContext`. `undefined` outside both. */
export function callerMemory(): CallerMemory | undefined {
  return currentFrame().caller;
}

/** A value of your own that travels with the context. */
export class ContextSlot<Value> {
  private readonly key: symbol;

  /** Slots of one name are the same slot. */
  constructor(name: string) {
    this.key = Symbol.for(`nestjs-weft:slot:${name}`);
  }

  /** The value of the nearest enclosing `run`. */
  get(): Value | undefined {
    return slotValue(this.key) as Value | undefined;
  }

  /** Runs `work`, and all that it starts, with `value` in the slot. */
  run<Result>(value: Value, work: () => Result): Result {
    const { caller, cancellation, influences, slots } = currentFrame();
    return frames.run({ caller, cancellation, influences, slots: withSlot(slots, this.key, value) }, work);
  }
}
