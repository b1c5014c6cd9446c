import type { Feature } from '../../feature.js';

export interface CacheModuleOptions {}

export const cacheFeature: Feature = { options: {}, aspects: [], providers: [], exports: [] };
