import type { Feature } from '../feature.js';

export interface FlagsModuleOptions {}

export const flagsFeature: Feature = { options: {}, providers: [], exports: [] };
