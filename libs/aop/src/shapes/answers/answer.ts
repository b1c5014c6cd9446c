import type { Cancellation } from '../../context/cancellation.js';
import { currentCancellation } from '../../context/scopes.js';
import { captureScope } from '../../context/async-scope.js';

/** Hooks that decide on one attempt, up to its value or first item. After that, the attempt is final. */
export interface AttemptHooks {
  /** Return `false` to drop the attempt. It is not called for a stream that ends empty. */
  accepts?(value: unknown): boolean;
  won?(): void;
  /** Handles the attempt's error. Without this hook, the call fails with it. */
  failed?(error: unknown): void;
}

export interface Attempt {
  readonly judge: AttemptHooks;
  /** Unsubscribes from a stream, or closes it. */
  stop?: (() => void) | undefined;
}

/** Ends a wait by running `proceed` in the caller's context. Returns `false` if the call has ended meanwhile. */
export type Resume = (proceed: () => void) => boolean;

/**
 * A call's pending result, which an aspect settles later with the first attempt that delivers. It lets the same code
 * handle promises, Observables and async iterables.
 */
export abstract class Answer {
  readonly cancellation: Cancellation | undefined = currentCancellation();
  ended = false;
  // A queue, a Subject or a socket calls back in somebody else's context.
  private readonly scope = captureScope();
  private readonly attempts = new Set<Attempt>();
  private readonly cleanups = new Set<(consumerLeft: boolean) => void>();
  private winner: Attempt | undefined = undefined;

  /** Runs `start` as an attempt. If it throws, the attempt has failed. */
  follow(start: () => unknown, judge: AttemptHooks = {}): void {
    if (this.ended) return;
    const attempt: Attempt = { judge };
    this.attempts.add(attempt);
    try {
      this.consume(start(), attempt);
    } catch (error) {
      this.attemptFailed(attempt, error);
    }
  }

  /** Fails the call with an error. */
  fail(error: unknown): void {
    if (this.ended) return;
    this.end(false);
    this.deliverError(error);
  }

  /** Runs `cleanup` when the call ends, for any reason. */
  onEnd(cleanup: (consumerLeft: boolean) => void): void {
    this.cleanups.add(cleanup);
  }

  /** Starts a wait, which ends at once if the caller aborts. `abandon` runs if the call ends during the wait. */
  wait(abandon: () => void): Resume {
    const { cancellation } = this;
    const unlisten = cancellation?.onAbort((reason) => this.fail(reason));
    const cleanup = (): void => {
      unlisten?.();
      abandon();
    };
    if (this.ended) cleanup();
    else this.cleanups.add(cleanup);
    if (cancellation?.aborted) this.fail(cancellation.reason);
    return (proceed) => {
      if (!this.cleanups.delete(cleanup)) return false;
      unlisten?.();
      this.run(proceed);
      return true;
    };
  }

  /** Runs an aspect's logic in the caller's context. A throw fails the call. */
  run(work: () => void): void {
    try {
      this.scope(work);
    } catch (error) {
      this.fail(error);
    }
  }

  protected abstract consume(result: unknown, attempt: Attempt): void;

  protected abstract deliverError(error: unknown): void;

  /** Whether an attempt's value or item goes to the consumer. The first attempt that is accepted wins. */
  protected admits(attempt: Attempt, offer: IteratorResult<unknown>): boolean {
    if (!this.attempts.has(attempt)) return false;
    if (attempt === this.winner) return true;
    this.run(() => {
      if (offer.done !== true && attempt.judge.accepts?.(offer.value) === false) return this.drop(attempt);
      this.winner = attempt;
      // Out of the running before `won` aborts them, or their failures would count.
      const losers = [...this.attempts].filter((other) => other !== attempt);
      for (const loser of losers) this.attempts.delete(loser);
      attempt.judge.won?.();
      for (const loser of losers) loser.stop?.();
    });
    return this.attempts.has(attempt);
  }

  protected attemptFailed(attempt: Attempt, error: unknown): void {
    if (!this.attempts.delete(attempt)) return;
    if (attempt === this.winner || attempt.judge.failed === undefined) this.fail(error);
    else this.run(() => attempt.judge.failed!(error));
  }

  protected isRunning(attempt: Attempt): boolean {
    return this.attempts.has(attempt);
  }

  protected end(consumerLeft: boolean): void {
    if (this.ended) return;
    this.ended = true;
    const [cleanups, attempts] = [[...this.cleanups], [...this.attempts]];
    // Cleared first: an abort makes attempts fail, and those failures are nobody's business.
    this.cleanups.clear();
    this.attempts.clear();
    for (const cleanup of cleanups) cleanup(consumerLeft);
    for (const attempt of attempts) attempt.stop?.();
  }

  private drop(attempt: Attempt): void {
    this.attempts.delete(attempt);
    attempt.stop?.();
  }
}
