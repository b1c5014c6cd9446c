import { AspectOrder } from '../../weaving/aspect-order.js';
import type { AspectUse } from '../../weaving/aspect-use.js';
import { Aspect, type Advisor } from '../../weaving/aspect.decorator.js';
import type { Advice } from '../../weaving/call.js';
import { createAspectDecorator } from '../../weaving/create-aspect-decorator.js';
import type { JoinPoint } from '../../weaving/join-point.js';
import { GuardedMethods } from '../resilience-support/guarded-method.js';
import type { OrFromPreset } from '../resilience-support/schemas.js';
import { hedgeOptionsSchema, type HedgeOptions, type CheckedHedgeOptions } from './hedge.options.js';
import { Race } from './race.js';

/** Starts another attempt beside a slow one. The first success wins, and the others' signals abort. */
export const Hedge = createAspectDecorator('hedge', { schema: hedgeOptionsSchema, selective: true }) as (
  options: OrFromPreset<HedgeOptions>,
) => AspectUse;

@Aspect(Hedge, { order: AspectOrder.Hedge })
export class HedgeAspect implements Advisor<CheckedHedgeOptions> {
  constructor(private readonly methods: GuardedMethods) {}

  advise(options: CheckedHedgeOptions, joinPoint: JoinPoint): Advice {
    const method = this.methods.create('@Hedge', joinPoint);
    method.refuseSynchronous();
    return (call, next) => new Race(options, method, call, next).run();
  }
}
