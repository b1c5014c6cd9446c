import {
  Aspect,
  AspectOrder,
  createAspectDecorator,
  type Advice,
  type Advisor,
  type AspectUse,
  type CommonOptions,
  type JoinPoint,
  type NoKey,
} from '../../toolkit/index.js';
import { Authorize } from '../authorize/authorize.aspect.js';
import { sendsOwnResponse, warnOfBareSeconds } from './boot-warnings.js';
import { CacheRegistry } from './cache-registry.js';
import { cacheOptionsSchema, type CacheOptions, type CheckedCacheOptions } from './cache.options.js';
import { readInTransaction } from './in-transaction.js';
import { bypass, serve } from './loading/serve.js';

/** Caches a method's results by its arguments. If the method reads the current user, each user gets their own entry. */
export const Cache = createAspectDecorator<
  <Member = unknown, Text extends string = never, Returned extends NoKey = never>(
    options?: CacheOptions<Member, Text, Returned> & CommonOptions,
  ) => AspectUse<Member>
>('cache', { schema: cacheOptionsSchema, selective: true });

@Aspect(Cache, { order: AspectOrder.Cache, alwaysInside: [Authorize] })
export class CacheAspect implements Advisor<CheckedCacheOptions> {
  constructor(private readonly registry: CacheRegistry) {}

  advise(options: CheckedCacheOptions, joinPoint: JoinPoint): Advice {
    const method = this.registry.addReader(options, joinPoint);
    warnOfBareSeconds(options, joinPoint);
    if (sendsOwnResponse(options, joinPoint)) return (call, next) => bypass(method, call, next);
    const { transactions } = method.parts.levels;
    if (!transactions.enabled) return (call, next) => serve(method, call, next, 'anyone');
    return (call, next) =>
      transactions.isOpen() ? readInTransaction(method, call, next) : serve(method, call, next, 'anyone');
  }
}
