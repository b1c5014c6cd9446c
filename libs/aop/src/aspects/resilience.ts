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
