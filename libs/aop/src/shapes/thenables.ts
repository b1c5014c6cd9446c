// Follows a promise-like object to its end without starting it or replacing it. A lazy query runs only when it is
// awaited, and its caller may need the very object: for Prisma's `$transaction([…])`, or an SDK's `.withResponse()`.
import { sharedState } from '../copies/shared-state.js';
import { unwrapOutcome, type Outcome } from './outcome.js';
import { isPromise, isThenable } from './shape.js';

/** An error that it throws becomes the outcome. */
type Listener = (outcome: Outcome) => void;
type Method = (...args: unknown[]) => unknown;

/** The last two give a promise of the outcome without `then`: in Mongoose, and in a batch of Prisma's. */
const CONSUMING = ['then', 'catch', 'finally', 'exec', 'requestTransaction'] as const;
/** A thenable that so many calls have returned, and nobody has awaited, is no one call's lazy work. */
const MOST_LISTENERS = 64;

const unconsumed = sharedState('thenables', () => new WeakMap<object, Listener[]>());

/** Whether listening to a promise or thenable runs code of its own, which may be what starts its work. */
export function mayBeLazy(thenable: PromiseLike<unknown>): boolean {
  if (thenable.then === Promise.prototype.then) return false;
  if (!isPromise(thenable)) return true;
  let holder: object = thenable;
  while (!Object.hasOwn(holder, 'then')) holder = Object.getPrototypeOf(holder) as object;
  // The `Promise.prototype` of any realm has the tag.
  return holder === thenable || !Object.hasOwn(holder, Symbol.toStringTag);
}

/** Calls `then` once, since each call may run the work again. The result is a promise of the source's own kind. */
function thenVia(source: unknown, listeners: Listener[], onValue?: unknown, onError?: unknown): unknown {
  const pass = (given: Outcome): unknown => {
    let outcome = given;
    for (const listener of listeners) {
      try {
        listener(outcome);
      } catch (error) {
        outcome = { error };
      }
    }
    if ('error' in outcome)
      return typeof onError === 'function' ? onError(outcome.error) : unwrapOutcome(outcome);
    return typeof onValue === 'function' ? onValue(outcome.value) : outcome.value;
  };
  if (!isThenable(source)) return source;
  return source.then(
    (value) => pass({ value }),
    (error: unknown) => pass({ error }),
  );
}

/** Replaces the methods that consume `thenable`, until the first of them is called. */
function patch(thenable: PromiseLike<unknown>, listeners: Listener[]): boolean {
  const undo: Array<() => unknown> = [];
  const restore = (): void => {
    unconsumed.delete(thenable);
    for (const step of undo.splice(0)) step();
  };
  for (const key of CONSUMING) {
    const original: unknown = Reflect.get(thenable, key);
    if (typeof original !== 'function') continue;
    const own = Object.getOwnPropertyDescriptor(thenable, key);
    const put = (value: unknown): boolean =>
      Reflect.defineProperty(thenable, key, {
        value,
        enumerable: own?.enumerable ?? false,
        configurable: true,
        writable: true,
      });
    const replacement: Method = (...args) => {
      restore();
      if (key === 'then') return thenVia(thenable, listeners, args[0], args[1]);
      if (key !== 'catch' && key !== 'finally') return thenVia(original.apply(thenable, args), listeners);
      return (thenVia(thenable, listeners) as Record<typeof key, Method>)[key](...args);
    };
    if (!put(replacement)) {
      restore();
      return false;
    }
    undo.push(() => (own === undefined ? Reflect.deleteProperty(thenable, key) : put(original)));
  }
  return true;
}

/** Tells `listener` the outcome once somebody else has asked for it. `false` where the object does not allow that. */
export function listenLazily(thenable: PromiseLike<unknown>, listener: Listener): boolean {
  let listeners = unconsumed.get(thenable);
  if (listeners === undefined) {
    if (!patch(thenable, (listeners = []))) return false;
    unconsumed.set(thenable, listeners);
  }
  return listeners.length < MOST_LISTENERS && listeners.push(listener) > 0;
}
