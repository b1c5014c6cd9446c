import { currentCancellation } from '../../context/scopes.js';
import type { Call } from '../../weaving/call.js';
import { isRefusal } from '../authorize/authorize.errors.js';
import { now } from '../resilience-support/clock.js';
import { isTransient } from '../resilience-support/failures.js';
import type { GuardedMethod } from '../resilience-support/guarded-method.js';
import { backoffAfter } from './backoff.js';
import { retryAfterOf } from '../resilience-support/retry-after.js';
import { RetryBudget } from './retry-budget.js';
import type { RetrySettings } from './retry.options.js';

export type Outcome = { readonly error: unknown } | { readonly value: unknown };

/** How far one call has come. */
export interface Progress {
  readonly call: Call;
  /** The time after which no attempt starts. */
  readonly deadline: number;
  attempt: number;
}

/** Decides whether an attempt is followed by another, and when. */
export class RetryPolicy {
  private readonly budget: RetryBudget | undefined;

  constructor(
    private readonly settings: RetrySettings,
    private readonly method: GuardedMethod,
  ) {
    this.budget = settings.budget && new RetryBudget(settings.budget);
  }

  /** Notes a new call, and gives its deadline. */
  begin(call: Call): number {
    this.budget?.countCall(call.route?.partition ?? '', now());
    const { deadline } = this.settings;
    return deadline === undefined ? Infinity : now() + deadline;
  }

  /** Announces a retry and gives the wait before it, or gives `undefined` where the outcome stands. */
  delayAfter(outcome: Outcome, { call, attempt, deadline }: Progress, canWait: boolean): number | undefined {
    const { settings, method } = this;
    if (attempt >= settings.attempts || !this.wantsRetry(outcome, attempt)) return undefined;
    if (currentCancellation()?.aborted || (canWait && method.timers.closed)) return undefined;
    const error = 'error' in outcome ? outcome.error : undefined;
    const asked = retryAfterOf('error' in outcome ? error : outcome.value);
    if (asked > (canWait ? settings.maxDelay : 0)) return undefined;
    const delay = canWait ? Math.max(asked, backoffAfter(attempt, settings)) : 0;
    if (now() + delay >= deadline) return undefined;
    if (this.budget?.spend(call.route?.partition ?? '', now()) === false) return undefined;
    method.emit(call, { type: 'retried', attempt, delay, error });
    const { onRetry } = settings;
    if (onRetry) method.tell('onRetry', () => onRetry({ attempt, delay, ...outcome }));
    return delay;
  }

  private wantsRetry(outcome: Outcome, attempt: number): boolean {
    const { retryIf, retryOnResult } = this.settings;
    if ('value' in outcome) {
      if (retryOnResult === undefined) return false;
      return this.method.ask('retryOnResult', () => retryOnResult(outcome.value, attempt), false);
    }
    if (retryIf === undefined) return isTransient(outcome.error);
    return (
      !isRefusal(outcome.error) && this.method.ask('retryIf', () => retryIf(outcome.error, attempt), false)
    );
  }
}
