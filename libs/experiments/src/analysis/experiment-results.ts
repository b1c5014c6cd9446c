import type { ShadowReport } from '../registry/shadow-stats.js';

/** What the data says about a trial, compared with the control. */
export type Verdict = 'better' | 'worse' | 'not yet known' | 'not to be trusted';

/** A confidence interval. An unbounded end is infinite, which JSON writes as `null`. */
export type Interval = [low: number, high: number];

/** The traffic of one trial, or of the control. */
export interface TrialResults {
  key: string;
  users: number;
  calls: number;
  /** Calls in which this trial failed, even if a fallback then succeeded. */
  errors: number;
  /** The fraction of users that it should have, if the selection mode defines one. */
  expectedShare?: number;
  /** Over all metrics. The control has none. */
  verdict?: Verdict;
  reason?: string;
}

/** One metric of one trial, against the control. */
export interface Comparison {
  metric: string;
  trial: string;
  /** `errors` is a `rate` of calls, and `latency` a `duration` in milliseconds. */
  type: 'binary' | 'count' | 'continuous' | 'rate' | 'duration';
  goal: 'increase' | 'decrease';
  /** For a ratio, the metric that it is divided by. The means are then ratios too. */
  per?: string;
  controlMean: number;
  trialMean: number;
  /** The absolute effect: the trial's mean per user, minus the control's. */
  effect: number;
  standardError: number;
  interval: Interval;
  p: number;
  /** The p-value, corrected for multiple comparisons and a small trial's uncertain variance. The verdict is based on it. */
  adjustedP: number;
  /** The effect as a fraction of the control's mean. Absent while that is 0. */
  relative?: { effect: number; interval: Interval };
  verdict: Verdict;
  reason: string;
}

/** A guardrail, for one trial. */
export interface GuardrailResults {
  metric: string;
  /** Set where it guards a quantile of the calls. */
  quantile?: number;
  trial: string;
  action: 'rollback' | 'pause';
  tolerance: number;
  /** How much worse the trial is, in the metric's unit. Negative if it is better. */
  harm: number;
  /** The one-sided sequential bound: the harm is at least this. */
  bound: number;
  breached: boolean;
  /** Set if only this way of measuring finds the breach. `harm` and `bound` are then measured that way. */
  basis?: 'without client errors' | 'with outliers capped';
  /** Set if the check of recent calls (the fast trip) found the breach: the calls that it compared. */
  recentCalls?: Record<'trial' | 'control', { failed: number; of: number }>;
}

/** The progress of a ramp. */
export interface RampProgress {
  /** Counts from 1. It is 0 before the date of the first stage. */
  stage: number;
  stages: Array<{
    traffic: number;
    hold?: number;
    minimumUsers?: number;
    at?: string;
    weights?: Record<string, number>;
  }>;
  /** The percentage of users that enter now. */
  traffic: number;
  status: 'ramping' | 'complete' | 'stopped';
  /** When the stage's hold began. Absent while stopped. */
  since?: string;
  /** What it needs before the next stage, as readable text. */
  waitingFor: string[];
}

/** The results as they stood at one time. */
export interface TimelinePoint {
  time: string;
  trials: Array<{ key: string; users: number }>;
  comparisons: Array<Pick<Comparison, 'metric' | 'trial' | 'effect' | 'interval'>>;
}

/** A period of an experiment in which users stayed in the same trials. */
export interface PhaseInfo {
  /** Counts from 1. */
  number: number;
  startedAt: string;
  users: number;
}

/** What one phase of an experiment has shown. Times are ISO 8601. */
export interface ExperimentResults {
  experimentName: string;
  /** The number of the phase that these results are of. */
  phase: number;
  /** The phases that are kept, oldest first. */
  phases: PhaseInfo[];
  controlKey: string;
  /** The statistical test. A bandit has `'none'`. */
  test: 'sequential' | 'fixed' | 'none';
  alpha: number;
  /** The verdict of the best trial. */
  verdict: Verdict;
  reason: string;
  /** The control comes first. */
  trials: TrialResults[];
  /** Below 0.001, users are not split as the weights say. It is 1 in a mode without weights. */
  sampleRatioP: number;
  comparisons: Comparison[];
  guardrails: GuardrailResults[];
  ramp?: RampProgress;
  /** How shadowed trials have compared with the control, on this node. */
  shadow: ShadowReport[];
  /** At most 121 points, oldest first. The last is the present. */
  timeline: TimelinePoint[];
  /** Calls and tracked values that were dropped because a limit was reached. */
  dropped: number;
  /** Tracked values that were not finite numbers. */
  refused: number;
  /** Users who got more than one trial. They count in the first. */
  switchedUsers: number;
}
