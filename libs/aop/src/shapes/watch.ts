import { defer, finalize, tap, type Observable } from 'rxjs';
import { captureScope } from '../context/async-scope.js';
import { outcomeOf } from './outcome.js';
import { isPromise, shapeOf, type CallShape } from './shape.js';
import { interceptIterable } from './streams.js';
import { listenLazily, mayBeLazy } from './thenables.js';

/** How long a result that does nothing until it is consumed may lie unused, before its call counts as cancelled. */
export const CONSUMER_WAIT = 5000;

/**
 * Is told how a call really ends: exactly one of `succeeded`, `failed` and `cancelled` runs, for an Observable once per
 * subscription. If it returns a promise, the caller of a promise or an iterable waits for that too.
 */
export interface ResultWatcher {
  /** A stream has delivered an item. */
  emitted?(item: unknown): unknown;
  /** For a stream, `value` is its last item. */
  succeeded(value: unknown): unknown;
  /** The call has failed. The caller still gets the error. */
  failed(error: unknown): unknown;
  /** The caller stopped reading a stream early, or never used a lazy result. */
  cancelled(lastItem: unknown): unknown;
}

function watchLazily(source: PromiseLike<unknown>, watcher: ResultWatcher): boolean {
  let timer: NodeJS.Timeout | undefined;
  const scope = captureScope();
  const isListening = listenLazily(source, (outcome) => {
    if (timer === undefined) return;
    clearTimeout(timer);
    timer = undefined;
    scope(() => ('error' in outcome ? watcher.failed(outcome.error) : watcher.succeeded(outcome.value)));
  });
  const giveUp = (): void => {
    // Its methods are back in place once somebody has asked for the outcome, which is then on its way.
    if (source.then !== patched) return;
    timer = undefined;
    outcomeOf(() => watcher.cancelled(undefined));
  };
  const { then: patched } = source as { then: unknown };
  if (isListening) timer = setTimeout(giveUp, CONSUMER_WAIT).unref();
  return isListening;
}

function watchPromise(source: PromiseLike<unknown>, watcher: ResultWatcher): unknown {
  if (mayBeLazy(source) && watchLazily(source, watcher)) return source;
  const watched = Promise.resolve(source).then(
    (value) => {
      const pending = watcher.succeeded(value);
      return pending !== undefined && isPromise(pending) ? pending.then(() => value) : value;
    },
    (error: unknown) => {
      const pending = watcher.failed(error);
      if (isPromise(pending)) return pending.then(() => Promise.reject(error));
      throw error;
    },
  );
  // A promise may carry a handle for its caller, such as `cancel()` or the `child` of a promisified `exec`.
  for (const key in source) if (!(key in watched)) Reflect.set(watched, key, Reflect.get(source, key));
  return watched;
}

function watchObservable(source: Observable<unknown>, watcher: ResultWatcher): Observable<unknown> {
  return defer(() => {
    let last: unknown;
    return source.pipe(
      tap({
        next: (item) => {
          last = item;
          watcher.emitted?.(item);
        },
        complete: () => watcher.succeeded(last),
        error: (error) => watcher.failed(error),
        unsubscribe: () => watcher.cancelled(last),
      }),
    );
  });
}

function watchIterable(source: AsyncIterable<unknown>, watcher: ResultWatcher): AsyncIterable<unknown> {
  let last: unknown;
  let hasEnded = false;
  const end = (name: 'succeeded' | 'failed' | 'cancelled', outcome: unknown): unknown => {
    if (hasEnded) return undefined;
    hasEnded = true;
    return watcher[name](outcome);
  };
  return interceptIterable(source, (pull, step) =>
    pull().then(
      (result) => {
        if (result.done !== true) last = result.value;
        const pending = result.done
          ? end(step === 'return' ? 'cancelled' : 'succeeded', last)
          : watcher.emitted?.(last);
        return isPromise(pending) ? pending.then(() => result) : result;
      },
      async (error: unknown) => {
        await end('failed', error);
        throw error;
      },
    ),
  );
}

/** Returns `result` in the same shape, and tells `watcher` how it ends. It does not start a lazy result. */
export function watchResult(shape: CallShape, result: unknown, watcher: ResultWatcher): unknown {
  switch (shape) {
    case 'promise':
      return watchPromise(result as PromiseLike<unknown>, watcher);
    case 'observable':
      return watchObservable(result as Observable<unknown>, watcher);
    case 'iterable':
      return watchIterable(result as AsyncIterable<unknown>, watcher);
    default:
      watcher.succeeded(result);
      return result;
  }
}

/** Runs `cleanUp` when a subscription to `result` ends. Only an Observable can be cancelled while it waits. */
export function onUnsubscribe(result: unknown, cleanUp: () => unknown): unknown {
  return shapeOf(result) === 'observable' ? (result as Observable<unknown>).pipe(finalize(cleanUp)) : result;
}
