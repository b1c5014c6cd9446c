import { Logger } from '@nestjs/common';
import { onRejection } from '../shapes/eventually.js';
import { canWait, isPromise, shapeOfResult } from '../shapes/shape.js';
import { watchResult, type ResultWatcher } from '../shapes/watch.js';
import { immediateAdvice, type Advice, type Call, type Next } from './call.js';

/** What to do when a call really ends, in any shape. Exactly one of these runs. */
export interface EndHooks {
  /** For a stream, `value` is its last item. */
  returned?(call: Call, value: unknown): unknown;
  /** The call has failed. The caller still gets the error. */
  threw?(call: Call, error: unknown): unknown;
  /** The caller stopped reading a stream early, or never used a lazy result. Without this hook, `returned` runs instead. */
  cancelled?(call: Call, lastItem: unknown): unknown;
}

/** Advice for an aspect that only watches. A hook that throws fails the call. */
export interface Hooks extends EndHooks {
  /** Runs before the method. If it returns a promise, the method waits for it. */
  before?(call: Call): unknown;
}

const logger = new Logger('Weaver');

// The call has its answer by now, so all that is left for an async hook's failure is the log.
function fire(hooks: EndHooks, name: keyof EndHooks, call: Call, outcome: unknown): void {
  const pending = hooks[name]?.(call, outcome);
  if (pending !== undefined) logFailureOf(pending, name, call);
}

function logFailureOf(pending: unknown, name: keyof EndHooks, { joinPoint }: Call): void {
  onRejection(pending, (error) =>
    logger.error(
      `An aspect's ${name} hook on ${joinPoint.label} failed.`,
      (error as Error | undefined)?.stack,
    ),
  );
}

class HookWatcher implements ResultWatcher {
  // Declared and assigned by hand: class fields would add a second initialiser to every call.
  declare private readonly hooks: EndHooks;
  declare private readonly call: Call;

  constructor(hooks: EndHooks, call: Call) {
    this.hooks = hooks;
    this.call = call;
  }

  succeeded(value: unknown): void {
    fire(this.hooks, 'returned', this.call, value);
  }

  failed(error: unknown): void {
    fire(this.hooks, 'threw', this.call, error);
  }

  cancelled(lastItem: unknown): void {
    fire(this.hooks, this.hooks.cancelled === undefined ? 'returned' : 'cancelled', this.call, lastItem);
  }
}

/** Runs the rest of the chain, and tells `hooks` when the call ends. It starts no lazy query. */
export function observe(call: Call, next: Next, hooks: EndHooks): unknown {
  let result: unknown;
  try {
    result = next(call);
  } catch (error) {
    fire(hooks, 'threw', call, error);
    throw error;
  }
  const shape = shapeOfResult(result, call.joinPoint.shape);
  if (canWait(shape)) return watchResult(shape, result, new HookWatcher(hooks, call));
  fire(hooks, 'returned', call, result);
  return result;
}

const END_HOOKS = ['returned', 'threw', 'cancelled'] as const;

export function areHooks(value: unknown): value is Hooks {
  const hooks = value as Hooks | undefined;
  return typeof hooks?.before === 'function' || END_HOOKS.some((name) => typeof hooks?.[name] === 'function');
}

export function adviceFromHooks(hooks: Hooks): Advice {
  const watchesEnd = END_HOOKS.some((name) => hooks[name] !== undefined);
  const proceed: Advice = watchesEnd
    ? (call, next) => observe(call, next, hooks)
    : (call, next) => next(call);
  if (hooks.before === undefined) return immediateAdvice(proceed);
  return immediateAdvice((call, next) => {
    let pending: unknown;
    try {
      pending = hooks.before!(call);
    } catch (error) {
      return call.reject(error);
    }
    if (!isPromise(pending)) return proceed(call, next);
    return call.waitFor(pending, () => proceed(call, next), 'an async before hook');
  });
}
