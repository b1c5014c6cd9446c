import { z } from 'zod';
import {
  countSchema,
  functionSchema,
  nameSchema,
  optionsObject,
  positiveDurationSchema,
  type ArgumentsOf,
  type Duration,
  type KeyFunction,
  type KeyResult,
  type NoKey,
  type ResultOf,
  type StateKey,
} from '../../toolkit/index.js';

/** The options of `@CircuitBreaker`. */
export interface CircuitBreakerOptions<
  Member = unknown,
  Text extends string = never,
  Returned extends NoKey = never,
> {
  /** The circuit opens when this fraction of the calls in the window has failed. Default: `0.5`. */
  failureRate?: number;
  /** `failureRate` applies only once the window has this many calls. Default: `10`, or `window.calls` if that is less. */
  minimumCalls?: number;
  /** The calls that `failureRate` looks at: a duration, or `{ calls }` for the last N calls. Default: `'10s'`. */
  window?: Duration<Text> | { calls: number };
  /**
   * Opens after this many failures in a row. It turns the failure rate off, unless `failureRate`, `minimumCalls` or
   * `window` is set too.
   */
  consecutiveFailures?: number;
  /** How long the circuit stays open before it lets test calls through. Default: `'30s'`. */
  openFor?: Duration<Text>;
  /** How many test calls a half-open circuit lets through. It closes when all have succeeded. Default: `1`. */
  probes?: number;
  /** A call that takes longer counts as a failure, though it still returns its result. Default: none. */
  slowerThan?: Duration<Text>;
  /**
   * Which errors are failures.
   * Default: all except permanent errors, 4xx and refusals (the app's own 401 or 403). A denial by `@Authorize` and an
   * abort by the caller never count.
   */
  failureIf?(error: Error): boolean;
  /**
   * Which results are failures, such as a `Response` with status 503. The caller still gets them. For a stream, it gets
   * the first item.
   * Default: none.
   */
  failureOnResult?(value: NoInfer<ResultOf<Member>>): boolean;
  /** Methods with the same name share one breaker. Only one of them needs to set its options. Default: `Class.method`. */
  name?: string;
  /** Keeps a circuit for each key, such as a host or a tenant. */
  by?: (...args: ArgumentsOf<Member>) => KeyResult<StateKey, Returned>;
  /** The maximum number of circuits for keys and trials. Default: `10_000`. */
  maxKeys?: number;
  /** What `AopHealthIndicator` reports while the circuit is open. Default: `'degraded'`. */
  health?: 'degraded' | 'down';
}

const MOST_CALLS = 100_000;

const windowSchema = z.lazy(() =>
  z.union([positiveDurationSchema, optionsObject({ calls: countSchema(1, MOST_CALLS) })], {
    error: `expected a duration such as '10s', or { calls } with a whole number from 1 to ${MOST_CALLS}`,
  }),
);

const RATE = 'expected a share of the calls, above 0 and at most 1';

export const circuitBreakerOptionsSchema = z.lazy(() =>
  optionsObject({
    failureRate: z.number(RATE).gt(0, RATE).max(1, RATE).optional(),
    minimumCalls: countSchema(1).optional(),
    window: windowSchema.optional(),
    consecutiveFailures: countSchema(1).optional(),
    openFor: positiveDurationSchema.optional(),
    probes: countSchema(1).optional(),
    slowerThan: positiveDurationSchema.optional(),
    failureIf: functionSchema<(error: unknown) => unknown>().optional(),
    failureOnResult: functionSchema<(value: unknown) => unknown>().optional(),
    name: nameSchema.optional(),
    by: functionSchema<KeyFunction>().optional(),
    maxKeys: countSchema(1).optional(),
    health: z.enum(['degraded', 'down']).optional(),
  })
    .refine(({ minimumCalls = 0, window }) => typeof window !== 'object' || minimumCalls <= window.calls, {
      path: ['minimumCalls'],
      error: 'expected at most window.calls, or the circuit could never open',
    })
    .transform(({ slowerThan, failureIf, failureOnResult, name, by, ...given }) => {
      const { failureRate, minimumCalls, window, consecutiveFailures } = given;
      // Left on by default, the rate would open the circuit before a long run of failures could.
      const judgesRate =
        consecutiveFailures === undefined || (failureRate ?? minimumCalls ?? window) !== undefined;
      return {
        slowerThan,
        failureIf,
        failureOnResult,
        name,
        by,
        setsUpCircuit: Object.values(given).some((value) => value !== undefined),
        consecutiveFailures,
        failureRate: failureRate ?? (judgesRate ? 0.5 : undefined),
        minimumCalls: minimumCalls ?? Math.min(10, typeof window === 'object' ? window.calls : Infinity),
        window: window ?? 10_000,
        openFor: given.openFor ?? 30_000,
        probes: given.probes ?? 1,
        maxKeys: given.maxKeys ?? 10_000,
        health: given.health ?? 'degraded',
      };
    }),
);

export type CheckedCircuitBreakerOptions = z.output<typeof circuitBreakerOptionsSchema>;

/** What the methods that share a breaker have in common. */
export type CircuitOptions = Omit<
  CheckedCircuitBreakerOptions,
  'slowerThan' | 'failureIf' | 'failureOnResult' | 'name' | 'by' | 'setsUpCircuit'
>;
