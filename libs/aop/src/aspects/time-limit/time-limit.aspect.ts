import type { Duration } from '../../options/duration.js';
import { AspectOrder } from '../../weaving/aspect-order.js';
import type { AspectUse, CommonOptions } from '../../weaving/aspect-use.js';
import { Aspect, type Advisor } from '../../weaving/aspect.decorator.js';
import type { Advice } from '../../weaving/call.js';
import { createAspectDecorator } from '../../weaving/create-aspect-decorator.js';
import type { JoinPoint } from '../../weaving/join-point.js';
import { GuardedMethods } from '../resilience-support/guarded-method.js';
import type { OrFromPreset } from '../resilience-support/schemas.js';
import { mainOptionFirst } from '../resilience-support/shorthand.js';
import {
  timeLimitOptionsSchema,
  type TimeLimitOptions,
  type CheckedTimeLimitOptions,
} from './time-limit.options.js';
import { TimeLimiter } from './time-limiter.js';

/** Fails an attempt with `TimeLimitError` when its time is up, and aborts its `currentSignal()`. */
export const TimeLimit = createAspectDecorator('timeLimit', {
  schema: timeLimitOptionsSchema,
  shorthand: mainOptionFirst('duration'),
  selective: true,
}) as {
  (duration: Duration, options?: CommonOptions): AspectUse;
  (options: OrFromPreset<TimeLimitOptions>): AspectUse;
};

@Aspect(TimeLimit, { order: AspectOrder.TimeLimit })
export class TimeLimitAspect implements Advisor<CheckedTimeLimitOptions> {
  constructor(private readonly methods: GuardedMethods) {}

  advise({ duration }: CheckedTimeLimitOptions, joinPoint: JoinPoint): Advice {
    const method = this.methods.create('@TimeLimit', joinPoint);
    method.refuseSynchronous();
    const limiter = new TimeLimiter(duration, method);
    return (call, next) => limiter.run(call, next);
  }
}
