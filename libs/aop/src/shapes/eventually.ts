// For the answers of callbacks, which may come at once or later.
import { WeavingError } from '../errors/weaving.error.js';
import { isPromise, isThenable } from './shape.js';

/** A value, or a promise of it if it is not available yet. */
export type Eventually<Value> = Value | Promise<Value>;

/** Calls `proceed` with `answer`: synchronously, unless it has to be awaited. */
export function andThen<Value, Result>(
  answer: Value | PromiseLike<Value>,
  proceed: (value: Value) => Eventually<Result>,
  onRejected?: (error: unknown) => Eventually<Result>,
): Eventually<Result> {
  return isThenable(answer)
    ? Promise.resolve(answer as PromiseLike<Value>).then(proceed, onRejected)
    : proceed(answer);
}

/** Handles the rejection of a result that nobody awaits. An unhandled rejection would end the process. */
export function onRejection(answer: unknown, report: (error: unknown) => void = () => undefined): void {
  if (isPromise(answer)) answer.catch(report);
}

/** Returns the result of an option's function, but throws for a promise, which would always be truthy, or the same key. */
export function requireSynchronous(answer: unknown, option: string, label: string): unknown {
  if (!isPromise(answer)) return answer;
  onRejection(answer);
  throw new WeavingError(`The ${option} function of ${label} returned a promise. Make it synchronous.`);
}
