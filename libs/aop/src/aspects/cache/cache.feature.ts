import type { Feature } from '../../feature.js';
import { CacheEvictAspect } from './cache-evict.aspect.js';
import { CachePutAspect } from './cache-put.aspect.js';
import { CacheRegistry } from './cache-registry.js';
import { CacheAspect } from './cache.aspect.js';
import { cacheSettingsSchema, type CacheSettings } from './cache.options.js';
import { MethodCache } from './method-cache.js';
import { CacheLevels } from './store/cache-levels.js';

export interface CacheModuleOptions {
  /** Where `@Cache` keeps its entries, and how many. */
  cache?: CacheSettings;
}

export const cacheFeature: Feature = {
  options: { cache: cacheSettingsSchema.prefault({}) },
  aspects: [CacheAspect, CacheEvictAspect, CachePutAspect],
  providers: [CacheLevels, CacheRegistry, MethodCache],
  exports: [CacheLevels, MethodCache],
};
