import type { Feature } from '../feature.js';
import { GuardedMethods } from './resilience-support/guarded-method.js';
import { Timers } from './resilience-support/timers.js';
import { RetryAspect } from './retry/retry.aspect.js';
import { TimeLimitAspect } from './time-limit/time-limit.aspect.js';

export interface ResilienceModuleOptions {}

export const resilienceFeature: Feature = {
  options: {},
  aspects: [RetryAspect, TimeLimitAspect],
  providers: [GuardedMethods, Timers],
  exports: [],
};
