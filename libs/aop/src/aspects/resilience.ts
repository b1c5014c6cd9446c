export { Bulkhead } from './bulkhead/bulkhead.aspect.js';
export type { BulkheadOptions } from './bulkhead/bulkhead.options.js';
export type { CircuitSelector } from './circuit-breaker/breaker.js';
export { CircuitBreaker } from './circuit-breaker/circuit-breaker.aspect.js';
export type { CircuitBreakerOptions } from './circuit-breaker/circuit-breaker.options.js';
export { CircuitBreakers, type CircuitStatus } from './circuit-breaker/circuit-breakers.js';
export type { CircuitState } from './circuit-breaker/circuit.js';
export { Fallback } from './fallback/fallback.aspect.js';
export type { FallbackHandler, FallbackOptions } from './fallback/fallback.options.js';
export { Hedge } from './hedge/hedge.aspect.js';
export type { HedgeOptions } from './hedge/hedge.options.js';
export { RateLimit } from './rate-limit/rate-limit.aspect.js';
export type { RateLimitOptions } from './rate-limit/rate-limit.options.js';
export {
  BulkheadFullError,
  CircuitOpenError,
  RateLimitedError,
  TimeLimitError,
  type RejectionDetails,
} from './resilience-support/rejections.js';
export { Retry } from './retry/retry.aspect.js';
export type { RetryBudgetOptions, RetryNotice, RetryOptions } from './retry/retry.options.js';
export { TimeLimit } from './time-limit/time-limit.aspect.js';
export type { TimeLimitOptions } from './time-limit/time-limit.options.js';
