// Work that goes on after its caller got an error, so that a lock or a claim which that error passes can outlast it.
import { currentCancellation } from '../context/scopes.js';
import { sharedState } from '../copies/shared-state.js';

const ends = sharedState('left-running', () => new WeakMap<object, Promise<void>>());

/** Records that `work` is still running, although its caller gets `error`. */
export function markLeftRunning(error: object, work: PromiseLike<unknown>): void {
  const ended = Promise.resolve(work)
    .then(undefined, (failure: unknown) => (failure === error ? undefined : ends.get(failure as object)))
    .then(() => void ends.delete(error));
  ends.set(error, ended);
}

/** Resolves when the work that `error` has left running ends. `undefined` if there is none. It never rejects. */
export function leftRunningBy(error: unknown): Promise<void> | undefined {
  const ended = ends.get(error as object);
  // An error that has aborted this call comes from around it, and that work may be waiting for this call.
  return ended === undefined || currentCancellation()?.reason === error ? undefined : ended;
}
