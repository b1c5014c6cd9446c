import { cancelTimeout } from './cancel-timeout.js';

/** What {@link withinDeadline} does when time runs out. */
export interface DeadlineOptions<Late> {
  /** Returns a result to use instead, or throws. Default: it throws an `Error` that names the limit. */
  onTimeout?: () => Late;
  /** Whether the wait keeps the process alive. Default: `true`. */
  keepsAlive?: boolean;
}

/** Settles as `work` does, but waits no longer than `milliseconds`. The work itself goes on. No timer is left behind. */
export function withinDeadline<Result, Late = never>(
  work: Result | PromiseLike<Result>,
  milliseconds: number,
  { onTimeout, keepsAlive = true }: DeadlineOptions<Late> = {},
): Promise<Result | Late> {
  return new Promise((resolve, reject) => {
    const delay = Math.max(0, milliseconds);
    const due = Date.now() + delay;
    let hasSettled = false;
    const giveUp = (): void => {
      if (hasSettled) return;
      try {
        if (onTimeout === undefined) throw new Error(`no answer within ${milliseconds} ms`);
        resolve(onTimeout());
      } catch (error) {
        reject(error);
      }
    };
    // Timers run before I/O. If a busy spell made this one late, the answer may be in the socket, so read that first.
    const timer = setTimeout(() => (Date.now() > due ? setImmediate(giveUp) : giveUp()), delay);
    if (!keepsAlive) timer.unref();
    const settleBy =
      <Value>(settle: (value: Value) => void) =>
      (value: Value): void => {
        hasSettled = true;
        cancelTimeout(timer);
        settle(value);
      };
    Promise.resolve(work).then(settleBy(resolve), settleBy(reject));
  });
}

/** Whether `work` resolves or rejects within `milliseconds`. */
export function settlesWithin(
  work: PromiseLike<unknown>,
  milliseconds: number,
  { keepsAlive = true }: Pick<DeadlineOptions<never>, 'keepsAlive'> = {},
): Promise<boolean> {
  const ended = (): boolean => true;
  return withinDeadline(work.then(ended, ended), milliseconds, { onTimeout: () => false, keepsAlive });
}
