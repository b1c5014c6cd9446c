import { randomUUID } from 'node:crypto';
import type { GuardrailResults } from '../../analysis/experiment-results.js';
import { isMode } from '../../definition/select.js';
import type { Ending, RecordedCall } from '../../registry/call-recorder.js';
import type { LiveExperiment } from '../../registry/live-experiment.js';
import { Mark, ReferenceLog, TrialLog } from './call-log.js';
import { CircuitOutages } from './circuit-outages.js';
import { findTrip } from './fast-trip.js';
import { Outages } from './outages.js';

const FAILURES_BETWEEN_LOOKS = 8;

const MARKS: Record<Ending, Mark> = {
  success: Mark.Success,
  cached: Mark.Cached,
  clientError: Mark.ClientError,
  error: Mark.Error,
  circuitOpen: Mark.Error,
};

/** Watches the latest calls of one guarded experiment on this node. It needs neither identities nor the store. */
export class CallWatch {
  /** Calls that could have entered, had they had an identity. */
  anonymous = 0;
  /** By arm: the calls that entered it without an identity and have ended. No store counts those. */
  readonly anonymousIn = new Map<string, number>();
  private readonly finished = new Map<string, { calls: number }>();
  private readonly control = new ReferenceLog();
  private readonly others = new ReferenceLog();
  private readonly trials = new Map<string, TrialLog>();
  private readonly outages = new Outages((key) => this.getsCalls(key));
  private readonly circuitOutages = new CircuitOutages((key) => this.getsCalls(key));

  constructor(
    private readonly experiment: LiveExperiment,
    private readonly onBreach: (breaches: GuardrailResults[]) => void,
  ) {}

  /** How many calls have entered an arm and ended, since the start of the process. */
  finishedIn(key: string): number {
    return this.finished.get(key)?.calls ?? 0;
  }

  started(call: RecordedCall, identity: string | undefined): void {
    const { trial, role } = call;
    if (trial !== this.experiment.controlKey) call.ticket = this.logOf(trial).add(identity);
    else if (role === 'entered') call.ticket = this.control.offer(identity);
    else if (role === 'fallback' || identity !== undefined) call.ticket = this.others.offer(identity);
    else this.anonymous++;
  }

  /** False for a call that ends while the arms cannot be compared. Ask once for each call, before `ended`. */
  isComparable(call: RecordedCall, ending: Ending): boolean {
    const { trial } = call;
    const { experiment, outages } = this;
    const { controlKey } = experiment;
    outages.note(trial, ending, controlKey);
    const isAftermath = outages.isAftermath(controlKey);
    // The control stands in only once it has shown that it works.
    if (experiment.trialsInDoubt.length > 0 || (isAftermath && trial === controlKey && ending === 'success'))
      experiment.trialsInDoubt = isAftermath ? outages.openTrials(controlKey) : [];
    return !this.circuitOutages.isAftermath(call, ending, controlKey) && !isAftermath;
  }

  ended({ trial, role, identity, ticket }: RecordedCall, ending: Ending | undefined): void {
    if (role === 'entered' && ending !== undefined) this.countFinished(trial, identity);
    const mark = ending === undefined ? Mark.Ignored : MARKS[ending];
    if (trial === this.experiment.controlKey)
      return (role === 'entered' ? this.control : this.others).set(ticket, mark);
    const log = this.logOf(trial);
    log.set(ticket, mark);
    if (mark < Mark.ClientError) return;
    log.lastFailure = Math.max(log.lastFailure, ticket);
    if (++log.failuresSinceLook >= FAILURES_BETWEEN_LOOKS) this.look(trial, log);
  }

  /** The control's calls may end after the trial's last failure, so each interval looks too. */
  lookAtAll(): void {
    for (const [trial, log] of this.trials) {
      if (!this.experiment.keys.includes(trial)) this.trials.delete(trial);
      else this.look(trial, log);
    }
  }

  /** Leaves the calls so far out of every later look. */
  clear(): void {
    this.anonymous = 0;
    this.anonymousIn.clear();
    for (const log of this.trials.values()) log.clear();
  }

  /** The user's latest calls still count, but no longer carry their identity. */
  forget(identity: string): void {
    const alias = randomUUID();
    for (const log of [this.control, this.others, ...this.trials.values()]) log.rename(identity, alias);
  }

  private getsCalls(key: string): boolean {
    const { experiment } = this;
    const { select } = experiment.settings;
    if (key === experiment.controlKey) return true;
    if (experiment.isKilled(key) || !experiment.keys.includes(key)) return false;
    return !isMode(select, 'split') || Boolean(select.weights[key]);
  }

  private look(trial: string, log: TrialLog): void {
    const { experiment } = this;
    log.failuresSinceLook = 0;
    if (!experiment.open || experiment.isKilled(trial)) return log.clear();
    const breaches = (experiment.settings.guardrails ?? []).flatMap(({ metric, action, tolerance }) => {
      const trip = metric === 'errors' ? findTrip(log, tolerance) : undefined;
      if (trip === undefined) return [];
      const { harm, bound, ...recentCalls } = trip;
      return [{ metric, trial, action, tolerance, harm, bound, breached: true, recentCalls }];
    });
    if (breaches.length > 0) this.onBreach(breaches);
  }

  private countFinished(key: string, identity: string | undefined): void {
    if (identity === undefined) this.anonymousIn.set(key, (this.anonymousIn.get(key) ?? 0) + 1);
    const count = this.finished.get(key);
    if (count === undefined) this.finished.set(key, { calls: 1 });
    else count.calls++;
  }

  private logOf(trial: string): TrialLog {
    let log = this.trials.get(trial);
    if (log === undefined) this.trials.set(trial, (log = new TrialLog(this.control, this.others)));
    return log;
  }
}
