import { isMode } from '../definition/select.js';
import type { LiveExperiment } from '../registry/live-experiment.js';
import type { TrialStats } from '../registry/trial-stats.js';

/** The run of failures in which the fast trip needs to see the control. Its end bounds the calls that a shared outage diverts. */
const RUN = { from: 32, to: 256 };
const TRIAL_CALLS_BETWEEN = 4;
/** From this share of the trial's weight on, the control has enough calls of its own. */
const ENOUGH_WEIGHT = 1 / 8;
/** Between the calls of a trial in doubt: milliseconds, or a share of the wait so far. That is 40 calls in five minutes. */
const PAUSE = { least: 100, share: 1 / 5 };

/** Gives the control some calls of a trial that fails every call, while the fast trip cannot tell that from an outage. */
export class Probes {
  private sinceLast = 0;
  /** By trial in doubt, by `performance.now()`. */
  private readonly waits = new Map<string, { readonly since: number; nextCall: number }>();

  constructor(private readonly experiment: LiveExperiment) {}

  isDue(trial: string, { failuresInRow }: TrialStats): boolean {
    const { trialsInDoubt } = this.experiment;
    if (trialsInDoubt.length > 0 && trialsInDoubt.includes(trial)) return this.standsIn(trial);
    if (this.waits.size > 0) this.waits.delete(trial);
    if (failuresInRow < RUN.from || failuresInRow > RUN.to) return false;
    const { settings, controlKey } = this.experiment;
    const { select, guardrails = [] } = settings;
    if (!isMode(select, 'split') || !guardrails.some(({ metric }) => metric === 'errors')) return false;
    // A control without any weight may no longer be fit to run.
    const weight = select.weights[controlKey] ?? 0;
    if (weight === 0 || weight >= ENOUGH_WEIGHT * (select.weights[trial] ?? 0)) return false;
    this.sinceLast = (this.sinceLast + 1) % (TRIAL_CALLS_BETWEEN + 1);
    return this.sinceLast === 0;
  }

  /** The calls that still go to the trial let its breaker send a probe. */
  private standsIn(trial: string): boolean {
    if (!this.experiment.settings.guardrails?.length) return false;
    const now = performance.now();
    const wait = this.waits.get(trial) ?? { since: now, nextCall: now };
    this.waits.set(trial, wait);
    if (now < wait.nextCall) return true;
    wait.nextCall = now + Math.max(PAUSE.least, PAUSE.share * (now - wait.since));
    return false;
  }
}
