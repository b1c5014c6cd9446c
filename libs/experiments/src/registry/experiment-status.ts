import type { LiveExperiment } from './live-experiment.js';
import type { RecentCalls } from './trial-stats.js';

const SELECTION_FAILURE_SHOWN_FOR = 60_000;

/** One trial on this node. */
export interface TrialStatus {
  key: string;
  killed: boolean;
  /** False while a trial's plugin is not loaded. */
  available: boolean;
  /**
   * At least half of its last 20 calls within a minute failed, not counting client errors such as a 4xx. It needs 3
   * calls.
   */
  failing: boolean;
  /** Its calls since the app started. */
  calls: number;
  /** The error rate of its last 1,024 calls within five minutes. */
  errorRate: number;
  latency: RecentCalls['latency'];
}

/** One experiment on this node. */
export interface ExperimentStatus {
  name: string;
  /** `inactive`: outside its dates, or not started by governance. `unused`: no code declares it. */
  status: 'active' | 'inactive' | 'killed' | 'failing' | 'unused';
  /** The selection mode, `shadow`, or `none`. */
  mode: string;
  members: string[];
  calls: number;
  errorRate: number;
  /** The control first. */
  trials: TrialStatus[];
  /** Why callers may not be getting what the settings say, or why a guardrail cannot act. */
  problems: string[];
}

function isWithinDates({ settings: { activeFrom, activeUntil } }: LiveExperiment): boolean {
  const now = Date.now();
  return !(now < Date.parse(activeFrom ?? '') || now >= Date.parse(activeUntil ?? ''));
}

function summaryOf(experiment: LiveExperiment, trials: readonly TrialStatus[]): ExperimentStatus['status'] {
  if (experiment.kills.all || trials.some(({ killed }) => killed)) return 'killed';
  if (experiment.members.length === 0) return 'unused';
  if (!experiment.open || !isWithinDates(experiment)) return 'inactive';
  return trials.some(({ failing }) => failing) ? 'failing' : 'active';
}

/** Reads memory only, and runs none of the user's code. */
export function statusOf(experiment: LiveExperiment): ExperimentStatus {
  const { name, keys, settings, plan, members } = experiment;
  const recent = keys.map((key) => experiment.statsOf(key).recent());
  const trials = keys.map((key, index): TrialStatus => {
    const { calls, failing } = experiment.statsOf(key);
    const { errorRate, latency } = recent[index]!;
    const available = experiment.isAvailable(key);
    return { key, killed: experiment.isKilled(key), available, failing, calls, errorRate, latency };
  });
  const sum = <Item>(items: readonly Item[], of: (item: Item) => number): number =>
    items.reduce((total, item) => total + of(item), 0);
  const selectionFails = performance.now() - experiment.selectionFailedAt < SELECTION_FAILURE_SHOWN_FOR;
  return {
    name,
    status: summaryOf(experiment, trials),
    mode: settings.shadow ? 'shadow' : (settings.select?.mode ?? 'none'),
    members: members.map(({ label }) => label),
    calls: sum(trials, ({ calls }) => calls),
    errorRate:
      sum(recent, ({ errors }) => errors) /
      Math.max(
        1,
        sum(recent, ({ calls }) => calls),
      ),
    trials,
    problems: [
      ...plan.problems.map(({ path, message }) => `${path.join('.')}: ${message}`),
      ...experiment.ignoredEdits,
      ...experiment.replacedWeights,
      ...experiment.blindSpots.map((text) => `guardrails: ${text}`),
      ...(experiment.withdrawn
        ? ['guardrails: one has stopped the trials on this node, which is not yet stored.']
        : []),
      ...(selectionFails ? ['select: it failed within the last minute. The log has the cause.'] : []),
    ],
  };
}
