import { AspectOrder } from '../../weaving/aspect-order.js';
import type { AspectUse, CommonOptions } from '../../weaving/aspect-use.js';
import { Aspect, type Advisor } from '../../weaving/aspect.decorator.js';
import type { Advice } from '../../weaving/call.js';
import { createAspectDecorator } from '../../weaving/create-aspect-decorator.js';
import type { JoinPoint } from '../../weaving/join-point.js';
import { Authorize } from '../authorize/authorize.aspect.js';
import { afterSuccess } from './after-success.js';
import { CacheRegistry } from './cache-registry.js';
import { cachePutOptionsSchema, type CachePutOptions, type CheckedCachePutOptions } from './cache.options.js';
import { Put } from './put.js';
import { CacheLevels } from './store/cache-levels.js';

/** Always runs the method, and after it succeeds replaces the entry of the `@Cache` called `name` with its result. */
export const CachePut = createAspectDecorator('cachePut', {
  schema: cachePutOptionsSchema,
  selective: true,
}) as <Member = unknown>(
  options: (CachePutOptions<Member> | (Partial<CachePutOptions<Member>> & { preset: string })) &
    CommonOptions,
) => AspectUse<Member>;

@Aspect(CachePut, { order: AspectOrder.CachePut, alwaysInside: [Authorize] })
export class CachePutAspect implements Advisor<CheckedCachePutOptions> {
  constructor(
    private readonly levels: CacheLevels,
    private readonly registry: CacheRegistry,
  ) {}

  advise(options: CheckedCachePutOptions, { label }: JoinPoint): Advice {
    const name = this.registry.addWriter(options.name, options.type);
    this.registry.expect(options.name, `@CachePut on ${label}`);
    return (call, next) => {
      let put: Put;
      try {
        put = new Put(call, options, name, this.levels);
      } catch (error) {
        return call.reject(error);
      }
      return afterSuccess(call, next(call), '@CachePut', put);
    };
  }
}
