import type { Feature } from '../feature.js';

export interface ResilienceModuleOptions {}

export const resilienceFeature: Feature = { options: {}, aspects: [], providers: [], exports: [] };
