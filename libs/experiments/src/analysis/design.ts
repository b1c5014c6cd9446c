import type { CheckedAnalysis, CheckedGuardrail } from '../definition/measurement.js';
import type { Metric } from './measured.js';

/** What an experiment compares, and how. */
export interface Design {
  readonly controlKey: string;
  readonly trials: readonly string[];
  /** The share of users by key, where the mode states it. */
  readonly shares: ReadonlyMap<string, number> | undefined;
  /** Whether traffic follows the results, which voids a test of significance. */
  readonly adaptive: boolean;
  readonly metrics: readonly Metric[];
  readonly guardrails: readonly CheckedGuardrail[];
  readonly analysis: CheckedAnalysis;
}
