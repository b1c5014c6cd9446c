import type { Feature } from '../feature.js';

export interface ObservingModuleOptions {}

export const observingFeature: Feature = { options: {}, aspects: [], providers: [], exports: [] };
