import type { AuditOptions } from '../aspects/audit/audit.options.js';
import type { AuthorizeOptions } from '../aspects/authorize/authorize.options.js';
import type { BulkheadOptions } from '../aspects/bulkhead/bulkhead.options.js';
import type { CacheOptions, CacheEvictOptions, CachePutOptions } from '../aspects/cache/cache.options.js';
import type { CircuitBreakerOptions } from '../aspects/circuit-breaker/circuit-breaker.options.js';
import type { FallbackOptions } from '../aspects/fallback/fallback.options.js';
import type { HedgeOptions } from '../aspects/hedge/hedge.options.js';
import type { IdempotentOptions } from '../aspects/idempotent/idempotent.options.js';
import type { LockOptions } from '../aspects/lock/lock.options.js';
import type { LogOptions } from '../aspects/log/log.options.js';
import type { RateLimitOptions } from '../aspects/rate-limit/rate-limit.options.js';
import type { RetryOptions } from '../aspects/retry/retry.options.js';
import type { TimeLimitOptions } from '../aspects/time-limit/time-limit.options.js';
import type { TraceOptions } from '../aspects/trace/trace.options.js';
import type { ValidateOptions } from '../aspects/validate/validate.options.js';
import type { IfDurations } from '../options/duration.js';
import type { CommonOptions } from '../weaving/aspect-use.js';

// As `unknown`, but the compiler keeps a literal that is written for it.
type Anything = NonNullable<unknown> | null | undefined;

/**
 * The compiler checks the names and any literal duration, and the boot checks the rest. A preset is often a constant
 * or comes from configuration, where `'fixed'` is only a `string`.
 */
type Section<Options, Text extends string> = object & {
  [Key in keyof Options]?: IfDurations<Text, Anything, Options[Key]>;
} & { [Key in keyof CommonOptions | 'enabled']?: unknown };

/**
 * Options by aspect name, such as `{ retry: { attempts: 5 }, timeLimit: { duration: '2s' } }`. `enabled: false`, on the
 * whole preset or on one aspect in it, turns off the decorators that use it.
 */
export interface Preset<Text extends string = never> {
  /** Default `true`. */
  enabled?: boolean;
  /** For `@Audit`. */
  audit?: Section<AuditOptions, Text> | undefined;
  /** For `@Authorize`. */
  authorize?: Section<AuthorizeOptions, Text> | undefined;
  /** For `@Bulkhead`. */
  bulkhead?: Section<BulkheadOptions<Text>, Text> | undefined;
  /** For `@Cache`. */
  cache?: Section<CacheOptions<unknown, Text>, Text> | undefined;
  /** For `@CacheEvict`. */
  cacheEvict?: Section<CacheEvictOptions, Text> | undefined;
  /** For `@CachePut`. */
  cachePut?: Section<CachePutOptions<unknown, Text>, Text> | undefined;
  /** For `@CircuitBreaker`. */
  circuitBreaker?: Section<CircuitBreakerOptions<unknown, Text>, Text> | undefined;
  /** For `@Fallback`. */
  fallback?: Section<FallbackOptions, Text> | undefined;
  /** For `@Hedge`. */
  hedge?: Section<HedgeOptions<Text>, Text> | undefined;
  /** For `@Idempotent`. */
  idempotent?: Section<IdempotentOptions<unknown, Text>, Text> | undefined;
  /** For `@Lock`. */
  lock?: Section<LockOptions<unknown, Text>, Text> | undefined;
  /** For `@Log`. */
  log?: Section<LogOptions<Text>, Text> | undefined;
  /** For `@RateLimit`. */
  rateLimit?: Section<RateLimitOptions<unknown, Text>, Text> | undefined;
  /** For `@Retry`. */
  retry?: Section<RetryOptions<unknown, Text>, Text> | undefined;
  /** For `@TimeLimit`. */
  timeLimit?: Section<TimeLimitOptions<Text>, Text> | undefined;
  /** For `@Trace`. */
  trace?: Section<TraceOptions, Text> | undefined;
  /** For `@Validate`. */
  validate?: Section<ValidateOptions, Text> | undefined;
  [aspect: string]: object | boolean | undefined;
}
