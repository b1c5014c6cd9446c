import type { Feature } from '../../feature.js';

export interface ContextModuleOptions {}

export const transportsFeature: Feature = { options: {}, aspects: [], providers: [], exports: [] };
