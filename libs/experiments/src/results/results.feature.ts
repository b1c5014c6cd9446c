import type { Feature } from '../feature.js';

export interface ResultsModuleOptions {}

export const resultsFeature: Feature = { options: {}, providers: [], exports: [] };
