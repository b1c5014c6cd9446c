import type { Feature } from '../../feature.js';
import { CacheEvictAspect } from './cache-evict.aspect.js';
import { CachePutAspect } from './cache-put.aspect.js';
import { CacheRegistry } from './cache-registry.js';
import { CacheAspect } from './cache.aspect.js';
import { cacheModuleOptionsSchema, type CacheModuleOptions } from './cache.options.js';
import { MethodCache } from './method-cache.js';
import { CacheLevels } from './store/cache-levels.js';

export interface CachingModuleOptions {
  /** Where `@Cache` keeps its entries, and how many. */
  cache?: CacheModuleOptions;
}

export const cacheFeature: Feature = {
  options: { cache: cacheModuleOptionsSchema.prefault({}) },
  aspects: [CacheAspect, CacheEvictAspect, CachePutAspect],
  providers: [CacheLevels, CacheRegistry, MethodCache],
  exports: { CacheLevels, MethodCache },
};
