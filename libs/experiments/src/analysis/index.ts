export { compareMeans, compareProportions, type CompareOptions, type Proportion } from './compare.js';
export { benjaminiHochberg, holm } from './corrections.js';
export { cuped, type CupedSides } from './cuped.js';
export type { Alternative, Estimate } from './estimate.js';
export type {
  Comparison,
  ExperimentResults,
  GuardrailResults,
  Interval,
  PhaseInfo,
  RampProgress,
  TimelinePoint,
  TrialResults,
  Verdict,
} from './experiment-results.js';
export { mannWhitney, type RankTest } from './mann-whitney.js';
export { power, sampleSize, type PlannedEffect } from './power.js';
export { formatReport, type ReportFormat } from './report.js';
export { sampleRatioP } from './sample-ratio.js';
export { summarize } from './summarize.js';
export type { PairedSummary, Summary, Sums } from './summary.js';
