import { z } from 'zod';
import {
  countSchema,
  nameSchema,
  optionsObject,
  positiveDurationSchema,
  timerSchema,
  type ArgumentsOf,
  type Duration,
  type KeyFunction,
  type KeyResult,
  type NoKey,
  type StateKey,
} from '../../toolkit/index.js';

/** The options of `@RateLimit`. */
export interface RateLimitOptions<
  Member = unknown,
  Text extends string = never,
  Returned extends NoKey = never,
> {
  /** How many calls may start in any period of `per`. */
  limit: number;
  /** The period that `limit` applies to, such as `'1m'`. */
  per: Duration<Text>;
  /** Gives each key its own quota. Calls without a key share one. Default: one quota for all. */
  by?: 'principal' | 'tenant' | ((...args: ArgumentsOf<Member>) => KeyResult<StateKey, Returned>);
  /** Makes it a token bucket: this many calls at once, refilled evenly at `limit` per `per`. Default: none. */
  burst?: number;
  /** How long a call may wait for its turn. If it would take longer, the call is rejected at once. Default: `0`. */
  maxWait?: Duration<Text>;
  /** Methods with the same name share one quota. Default: `Class.method`. */
  name?: string;
  /** The maximum number of keys that a process keeps in memory. Default: `100_000`. */
  maxKeys?: number;
  /** Counts in each process separately, even if the app has `AopRedisModule`. Default: `false`. */
  local?: boolean;
  /** While Redis is unavailable: apply the limit in each process, or reject every call. Default: `'local'`. */
  whenStoreDown?: 'local' | 'refuse';
}

export const rateLimitOptionsSchema = z.lazy(() =>
  optionsObject({
    limit: countSchema(1),
    per: positiveDurationSchema,
    by: z
      .custom<'principal' | 'tenant' | KeyFunction>(
        (by) => by === 'principal' || by === 'tenant' || typeof by === 'function',
        "expected 'principal', 'tenant' or a function of the arguments",
      )
      .optional(),
    burst: countSchema(1).optional(),
    maxWait: timerSchema.default(0),
    name: nameSchema.optional(),
    maxKeys: countSchema(1).default(100_000),
    local: z.boolean().default(false),
    whenStoreDown: z.enum(['local', 'refuse']).default('local'),
  }).refine(({ local, whenStoreDown }) => !local || whenStoreDown === 'local', {
    path: ['whenStoreDown'],
    error: 'it has no effect beside local: true. Remove one of the two',
  }),
);

export type CheckedRateLimitOptions = z.output<typeof rateLimitOptionsSchema>;

export type Rate = Pick<CheckedRateLimitOptions, 'limit' | 'per' | 'burst'>;
