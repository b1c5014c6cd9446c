export * from '../analysis/index.js';
export type { ResultsQuery } from './results-reader.js';
export type { ResultsOptions } from './results.options.js';
