import type { Feature } from '../feature.js';
import { BulkheadAspect } from './bulkhead/bulkhead.aspect.js';
import { CircuitBreakerAspect } from './circuit-breaker/circuit-breaker.aspect.js';
import { CircuitBreakers } from './circuit-breaker/circuit-breakers.js';
import { FallbackAspect } from './fallback/fallback.aspect.js';
import { HedgeAspect } from './hedge/hedge.aspect.js';
import { RateLimitAspect } from './rate-limit/rate-limit.aspect.js';
import { RateLimits } from './rate-limit/rate-limits.js';
import { GuardedMethods } from './resilience-support/guarded-method.js';
import { Timers } from './resilience-support/timers.js';
import { RetryAspect } from './retry/retry.aspect.js';
import { TimeLimitAspect } from './time-limit/time-limit.aspect.js';

export const resilienceFeature: Feature = {
  options: {},
  aspects: [
    FallbackAspect,
    RateLimitAspect,
    RetryAspect,
    HedgeAspect,
    CircuitBreakerAspect,
    BulkheadAspect,
    TimeLimitAspect,
  ],
  providers: [GuardedMethods, Timers, CircuitBreakers, RateLimits],
  exports: { CircuitBreakers, RateLimits },
};
