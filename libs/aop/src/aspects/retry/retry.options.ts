import { z } from 'zod';
import {
  countSchema,
  functionSchema,
  optionsObject,
  positiveDurationSchema,
  timerSchema,
  type Duration,
  type ResultOf,
} from '../../toolkit/index.js';

/** A retry that is about to be made. */
export interface RetryNotice<Result = unknown> {
  /** The number of the attempt that failed. The first call is 1. */
  readonly attempt: number;
  /** Milliseconds until the next attempt. */
  readonly delay: number;
  /** What the attempt failed with. */
  readonly error?: unknown;
  /** The result for which `retryOnResult` returned true. */
  readonly value?: Result;
}

/** Limits the retries of all calls together, so that an outage does not multiply the load. */
export interface RetryBudgetOptions<Text extends string = never> {
  /** Retries allowed for each call in the window. Default: `0.2`. */
  ratio?: number;
  /** Extra retries allowed in each window, for times with few calls. Default: `10`. */
  minimum?: number;
  /** The period over which calls and retries are counted. Default: `'10s'`. */
  window?: Duration<Text>;
}

// Declared as a method, so that a function may name a narrower type of error.
type BackoffFunction = { wait(attempt: number, error: Error | undefined): Duration }['wait'];

/** The options of `@Retry`. */
export interface RetryOptions<Member = unknown, Text extends string = never> {
  /** The maximum number of attempts, including the first. `Infinity` needs a `deadline`. Default: `3`. */
  attempts?: number;
  /** The wait before the first retry. Default: `'100ms'`. */
  delay?: Duration<Text>;
  /**
   * How the wait grows. `'constant'` is the same as `'fixed'`. A function returns the wait after an attempt. Its
   * `error` is `undefined` when a result is retried.
   * Default: `'exponential'`, which doubles the wait.
   */
  backoff?: 'exponential' | 'linear' | 'fixed' | 'constant' | BackoffFunction;
  /** The longest wait. A longer Retry-After ends the retries. Default: `'10s'`, or `delay` if that is longer. */
  maxDelay?: Duration<Text>;
  /**
   * Waits a random 50 to 100% of the time, so that callers do not all retry at once.
   * Default: `true`, but `false` with a `backoff` function.
   */
  jitter?: boolean;
  /** No attempt starts later than this after the call began. Default: none. */
  deadline?: Duration<Text>;
  /** Limits the retries of all calls together. A number is the `ratio`. Default: none. */
  budget?: number | RetryBudgetOptions<Text>;
  /** Also retries inside an open transaction. Set it for work that does not use the database. Default: `false`. */
  inTransaction?: boolean;
  /** Which errors to retry. Replaces the default rule. A denial by `@Authorize` and an aborted call are never retried. */
  retryIf?(error: Error, attempt: number): boolean;
  /** Which results to retry. For a stream, it gets the first item. The last attempt's result is always returned. */
  retryOnResult?(value: NoInfer<ResultOf<Member>>, attempt: number): boolean;
  /**
   * Marks a POST, PUT, PATCH or DELETE handler or a mutation as safe to repeat.
   * Default: `false`, which warns at startup.
   */
  idempotent?: boolean;
  /** Called before the wait for each retry. It is not awaited. */
  onRetry?(retry: RetryNotice<NoInfer<ResultOf<Member>>>): unknown;
}

const budgetSchema = z.lazy(() =>
  z.preprocess(
    (budget) => (typeof budget === 'number' ? { ratio: budget } : budget),
    optionsObject({
      ratio: z.number().min(0).max(1, 'expected a share of the calls, from 0 to 1').default(0.2),
      minimum: countSchema(0).default(10),
      window: positiveDurationSchema.prefault('10s'),
    }),
  ),
);

export const retryOptionsSchema = z.lazy(() =>
  optionsObject({
    attempts: z
      .custom<number>(
        (attempts) => attempts === Infinity || (Number.isInteger(attempts) && (attempts as number) >= 1),
        'expected a whole number of at least 1; the first call counts',
      )
      .default(3),
    delay: timerSchema.prefault('100ms'),
    backoff: z
      .union(
        [
          z.enum(['exponential', 'linear', 'fixed', 'constant']),
          functionSchema<(attempt: number, error: unknown) => unknown>(),
        ],
        {
          error: "expected 'exponential', 'linear', 'fixed', 'constant' or a function",
        },
      )
      .default('exponential'),
    maxDelay: timerSchema.optional(),
    jitter: z.boolean().optional(),
    idempotent: z.boolean().default(false),
    deadline: positiveDurationSchema.optional(),
    budget: budgetSchema.optional(),
    inTransaction: z.boolean().default(false),
    retryIf: functionSchema<(error: unknown, attempt: number) => unknown>().optional(),
    retryOnResult: functionSchema<(value: unknown, attempt: number) => unknown>().optional(),
    onRetry: functionSchema<(retry: RetryNotice) => unknown>().optional(),
  })
    .refine(({ attempts, deadline }) => attempts !== Infinity || deadline !== undefined, {
      path: ['attempts'],
      error: 'expected a whole number, or a deadline beside it',
    })
    // A default must not cut short a delay that the user wrote.
    .transform(({ maxDelay, jitter, ...rest }) => ({
      ...rest,
      jitter: jitter ?? typeof rest.backoff !== 'function',
      maxDelay: maxDelay ?? Math.max(10_000, rest.delay),
    })),
);

export type CheckedRetryOptions = z.output<typeof retryOptionsSchema>;
