import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { GuardrailResults } from '../../analysis/experiment-results.js';
import type { Ending, RecordedCall } from '../../registry/call-recorder.js';
import type { Kills, LiveExperiment } from '../../registry/live-experiment.js';
import type { ResultsBackend } from '../backend.js';
import { signatureOf } from '../signature.js';
import { stamp } from '../stamp.js';
import { MemoryStore } from '../storing/memory-store.js';
import type { PhaseTotals } from '../storing/phase-totals.js';
import { UNKNOWN_RUN, type PhaseKey } from '../storing/phases.js';
import { addAmount, hasEntered, type UserRecord } from '../storing/user-record.js';
import { warnOfDrops } from '../warnings.js';
import { CallWatch } from '../watching/call-watch.js';
import { Outbox } from './outbox.js';
import type { PhaseBuffer } from './phase-buffer.js';
import { addAmountBeside, addCall, addExposure, partsBeside } from './recording.js';

const LONGEST_IDENTITY = 128;

/** Keeps the memory for a user bounded, whatever the app uses as an identity. */
export function shortIdentity(identity: string): string {
  if (identity.length <= LONGEST_IDENTITY) return identity;
  return createHash('sha256').update(identity).digest('base64');
}

/** Records the users of one experiment. This runs in every routed call, so it waits for nothing. */
export class Collector {
  readonly outbox = new Outbox();
  /** Set by a bandit: whether a user who enters now is beyond the share that every trial has. */
  isSurplus: ((identity: string, trial: string) => boolean) | undefined;
  private callWatch: CallWatch | undefined;
  private isGuarded = false;
  private keepsBuckets = false;
  private kills: Kills | undefined;
  private buffer!: PhaseBuffer;
  private revision = -1;
  private readOutside: (() => string | undefined) | undefined;
  private outside: string | undefined;

  /** @param outsideOf Gives a reader of what the mode goes by beyond the settings, if there is such a thing. */
  constructor(
    readonly experiment: LiveExperiment,
    private readonly backend: ResultsBackend,
    private readonly outsideOf: (experiment: LiveExperiment) => (() => string | undefined) | undefined,
    private readonly onTrip: (collector: Collector, breaches: GuardrailResults[]) => void,
  ) {}

  get watch(): CallWatch {
    return (this.callWatch ??= new CallWatch(this.experiment, (breaches) => this.onTrip(this, breaches)));
  }

  get phase(): PhaseKey {
    return this.current().phase;
  }

  started(call: RecordedCall): void {
    const buffer = this.current();
    const { trial, role, absent } = call;
    const identity = call.identity === undefined ? undefined : shortIdentity(call.identity);
    if (this.isGuarded) this.watch.started(call, identity);
    if (role !== 'entered' || identity === undefined) return;
    // Nobody enters a trial that the control stands in for, so users of the other arms would skew the sample ratio.
    if (this.isGuarded && this.experiment.trialsInDoubt.length > 0) return;
    const record = this.recordOf(buffer, identity);
    if (record === undefined) return this.drop(buffer);
    if (absent.length > 0 || record.beside !== undefined)
      for (const part of partsBeside(record, absent)) addExposure(part, trial);
    if (!hasEntered(record)) {
      record.surplus = this.isSurplus?.(identity, trial) ?? false;
      for (const key of this.experiment.kills.trials) buffer.killed.add(key);
    }
    addExposure(record, trial);
  }

  ended(call: RecordedCall, seen: Ending | undefined, duration: number): void {
    const buffer = this.current();
    const ending =
      seen !== undefined && this.isGuarded && !this.watch.isComparable(call, seen) ? undefined : seen;
    const { trial, role, identity, absent } = call;
    const isCounted = role === 'entered' && identity !== undefined && ending !== undefined;
    const record = isCounted ? this.recordOf(buffer, identity) : undefined;
    if (record !== undefined) {
      if (absent.length > 0 || record.beside !== undefined)
        for (const part of partsBeside(record, absent))
          addCall(part, trial, ending!, duration, this.keepsBuckets);
      addCall(record, trial, ending!, duration, this.keepsBuckets);
    }
    if (this.isGuarded) this.watch.ended(call, ending);
  }

  /** Counts the calls that are overdue, and lets the fast trip look. It needs no store. */
  inspect(): void {
    this.current();
    for (const calls of this.experiment.openCalls) calls.sweep();
    this.callWatch?.lookAtAll();
  }

  track(identity: string, metric: string, value: number): void {
    const buffer = this.current();
    const known = buffer.find(shortIdentity(identity));
    // Only the store knows when the user first entered, so a value that may be too late keeps its time.
    const hasWindow = this.experiment.settings.metrics?.[metric]?.window !== undefined;
    if (known !== undefined && hasEntered(known) && !hasWindow) {
      if (known.beside !== undefined) addAmountBeside(known, metric, value);
      return addAmount(known, metric, value);
    }
    const record = this.hasRoom() ? this.recordOf(buffer, identity) : undefined;
    if (record === undefined) return this.drop(buffer);
    const at = stamp();
    (record.early ??= []).push([metric, value, at]);
    record.beside?.forEach(([, part]) => (part.early ??= []).push([metric, value, at]));
    buffer.size++;
  }

  forgetCalls(identity: string): void {
    this.callWatch?.forget(identity);
  }

  refuse(): void {
    this.current().refused++;
  }

  flush(): Promise<void> {
    return this.outbox.flush(this.backend.store);
  }

  /** The current phase with all that this node has recorded. Without a database, it answers at once. */
  totals(): PhaseTotals | undefined | Promise<PhaseTotals | undefined> {
    const { store } = this.backend;
    const { phase } = this;
    if (!(store instanceof MemoryStore) || this.outbox.size > store.batchSize) {
      return this.flush().then(() => store.totals(phase));
    }
    this.outbox.flushNow(store);
    return store.totals(phase);
  }

  private drop(buffer: PhaseBuffer): void {
    if (buffer.dropped++ === 0)
      warnOfDrops(this.backend.warnings, this.experiment.name, 'its users reach the database too slowly');
  }

  private recordOf(buffer: PhaseBuffer, fullIdentity: string): UserRecord | undefined {
    const identity = shortIdentity(fullIdentity);
    return buffer.find(identity) ?? (this.hasRoom() ? buffer.add(identity) : undefined);
  }

  private hasRoom(): boolean {
    if (this.outbox.size < this.backend.options.maxUsers) return true;
    const { store } = this.backend;
    if (!(store instanceof MemoryStore)) return false;
    this.outbox.flushNow(store);
    return true;
  }

  private current(): PhaseBuffer {
    if (this.revision !== this.experiment.revision || this.readOutside?.() !== this.outside) this.follow();
    return this.buffer;
  }

  private follow(): void {
    const { experiment } = this;
    const known = this.revision === -1 ? undefined : this.buffer.phase;
    this.revision = experiment.revision;
    this.readOutside = this.outsideOf(experiment);
    this.outside = this.readOutside?.();
    const signature = signatureOf(experiment.plan, this.outside);
    const { rolloutState } = this.backend;
    const run = rolloutState.isReady
      ? (rolloutState.runOf(experiment) ?? Math.max(0, known?.run ?? 0))
      : UNKNOWN_RUN;
    if (signature !== known?.signature || run !== known.run) {
      this.buffer = this.outbox.open({ experiment: experiment.name, signature, run });
    }
    const { guardrails = [] } = experiment.settings;
    this.isGuarded = guardrails.length > 0;
    this.keepsBuckets = guardrails.some(({ quantile }) => quantile !== undefined);
    // Whoever revives a trial, or starts a new run, may have mended it.
    if (known !== this.buffer.phase || !isDeepStrictEqual(this.kills, experiment.kills))
      this.callWatch?.clear();
    this.kills = experiment.kills;
    this.buffer.keepsEarly = Object.values(experiment.settings.metrics ?? {}).some(({ cuped }) => cuped);
  }
}
