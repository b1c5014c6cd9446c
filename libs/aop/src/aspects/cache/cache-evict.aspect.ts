import {
  Aspect,
  AspectOrder,
  createAspectDecorator,
  type Advice,
  type Advisor,
  type AspectUse,
  type CommonOptions,
  type JoinPoint,
} from '../../toolkit/index.js';
import { CacheRegistry } from './cache-registry.js';
import {
  cacheEvictOptionsSchema,
  type CacheEvictOptions,
  type CheckedCacheEvictOptions,
} from './cache.options.js';
import { createWriter } from './in-transaction.js';
import { CacheLevels } from './store/cache-levels.js';
import { nameTag, tagsFor } from './tags.js';

/** After the method succeeds, evicts the entries that match `tags` or `name`, for every tenant, user and trial. */
export const CacheEvict = createAspectDecorator<
  <Member = unknown>(options: CacheEvictOptions<Member> & CommonOptions) => AspectUse<Member>
>('cacheEvict', {
  schema: cacheEvictOptionsSchema,
  selective: true,
});

@Aspect(CacheEvict, { order: AspectOrder.CacheEvict })
export class CacheEvictAspect implements Advisor<CheckedCacheEvictOptions> {
  constructor(
    private readonly levels: CacheLevels,
    private readonly registry: CacheRegistry,
  ) {}

  advise({ tags, name }: CheckedCacheEvictOptions, { label }: JoinPoint): Advice {
    if (name !== undefined) this.registry.expect(name, `@CacheEvict on ${label}`);
    const write = createWriter('@CacheEvict', this.levels);
    return (call, next) => {
      let evicted: string[];
      try {
        // Before the write, which may edit its arguments, and must not happen if its eviction cannot.
        evicted = tagsFor(tags, call.target, call.args, label);
      } catch (error) {
        return call.reject(error);
      }
      if (name !== undefined) evicted.push(nameTag(name));
      const evict = (): Promise<void> | undefined => this.levels.evict(evicted);
      return write(call, next, { evicts: evicted, succeeded: evict, changed: evict });
    };
  }
}
