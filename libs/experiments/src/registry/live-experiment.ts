import { WeavingError } from 'nestjs-weft';
import { suggest } from 'nestjs-weft/toolkit';
import type { CheckedSettings } from '../definition/settings.js';
import { ControlAnswers } from './control-answers.js';
import type { Layers } from './layers.js';
import type { ExperimentMember } from './member.js';
import type { OpenCalls } from './open-calls.js';
import type { RoutingPlan } from './plan.js';
import { ShadowStats } from './shadow-stats.js';
import { TrialStats } from './trial-stats.js';

/** What is killed: every trial, also those that come later, or certain ones. */
export interface Kills {
  readonly all: boolean;
  readonly trials: readonly string[];
}

/** The trials that have had a weight in `select` under a ramp, each with the weights that the stages gave it then. */
export type OnceWeighted = Readonly<Record<string, string>>;

/** What governance knows of an experiment's earlier weights. */
export interface StoredWeights {
  readonly onceWeighted: OnceWeighted;
  /** The latest version that a person stored. */
  readonly edited: CheckedSettings | undefined;
}

/** One experiment in this process: the snapshot that routing reads. */
export class LiveExperiment {
  members: readonly ExperimentMember[] = [];
  layers: Layers = {};
  /** Set by the registry before anyone else sees the experiment. */
  plan!: RoutingPlan;
  /** Goes up with every change of routing. */
  revision = 0;
  /** When a selector last failed, by `performance.now()`. */
  selectionFailedAt = -Infinity;
  /** Edits of the code or the file that a stored version keeps from taking effect, in words. */
  ignoredEdits: readonly string[] = [];
  /** Weights of 0 in the code or the file that a stage of the ramp replaces, in words. */
  replacedWeights: readonly string[] = [];
  /** As this process has seen them. */
  onceWeighted: OnceWeighted = {};
  storedWeights: StoredWeights = { onceWeighted: {}, edited: undefined };
  /** The trials whose breaker is open after errors that the control had too. The control serves their users meanwhile. */
  trialsInDoubt: readonly string[] = [];
  /** Why its guardrails cannot act, in words. */
  blindSpots: readonly string[] = [];
  /** Of each guarded method that has unanswered calls. */
  readonly openCalls = new Set<OpenCalls>();
  readonly controlAnswers = new ControlAnswers();
  readonly shadow = new ShadowStats();
  private currentKills: Kills = { all: false, trials: [] };
  /** One for each running call that waits to hear of its trial's end, with the trial's key. */
  private readonly withdrawals = new Map<() => void, string>();
  private isWithdrawn = false;
  private readonly stats = new Map<string, TrialStats>();

  constructor(
    readonly name: string,
    private isOpen: boolean,
  ) {}

  /** All layers merged. */
  get settings(): CheckedSettings {
    return this.plan.settings;
  }

  get controlKey(): string {
    return this.plan.controlKey;
  }

  /** The control's key, then the trials' in code-unit order. */
  get keys(): readonly string[] {
    return this.plan.keys;
  }

  /** Whether trials may get traffic. Only governance closes an experiment. */
  get open(): boolean {
    return this.isOpen;
  }

  set open(open: boolean) {
    if (open === this.isOpen) return;
    this.revision++;
    this.isOpen = open;
    if (open) return;
    this.isWithdrawn = false;
    this.withdraw(() => true);
  }

  /** Whether a guardrail has stopped every trial on this node, and that is not yet stored. */
  get withdrawn(): boolean {
    return this.isWithdrawn;
  }

  set withdrawn(withdrawn: boolean) {
    if (withdrawn !== this.isWithdrawn) this.revision++;
    this.isWithdrawn = withdrawn;
    if (withdrawn) this.withdraw(() => true);
  }

  get kills(): Kills {
    return this.currentKills;
  }

  set kills(kills: Kills) {
    const { all, trials } = this.currentKills;
    const same =
      all === kills.all &&
      trials.length === kills.trials.length &&
      trials.every((key) => kills.trials.includes(key));
    if (!same) this.revision++;
    this.currentKills = kills;
    this.withdraw((key) => this.isKilled(key));
  }

  /** Calls `listener` once a trial is killed or removed, or the experiment closes. Gives the way to stop listening. */
  onWithdrawn(key: string, listener: () => void): () => void {
    if (this.isKilled(key)) listener();
    else this.withdrawals.set(listener, key);
    return () => this.withdrawals.delete(listener);
  }

  isKilled(key: string): boolean {
    const { all, trials } = this.currentKills;
    return (
      (all || this.isWithdrawn || (trials.length > 0 && trials.includes(key))) && key !== this.plan.controlKey
    );
  }

  /** False while no method has an implementation of the trial, as when its plugin is not loaded. */
  isAvailable(key: string): boolean {
    return (
      key === this.controlKey || [...this.plan.members.values()].some(({ trials }) => trials.get(key)?.())
    );
  }

  /** What would be killed after a kill. Throws for a key that is no trial. */
  killsWith(trial: string | undefined, kills = this.kills): Kills {
    if (trial === undefined) return { all: true, trials: kills.trials };
    this.checkTrial(trial);
    return { all: kills.all, trials: [...new Set([...kills.trials, trial])] };
  }

  /** What would be killed after a revival. Throws for a key that is no trial. */
  killsWithout(trial: string | undefined, kills = this.kills): Kills {
    if (trial === undefined) return { all: false, trials: [] };
    if (!kills.trials.includes(trial)) this.checkTrial(trial);
    return {
      all: false,
      trials: (kills.all ? this.keys.slice(1) : kills.trials).filter((key) => key !== trial),
    };
  }

  statsOf(key: string): TrialStats {
    let stats = this.stats.get(key);
    if (stats === undefined) this.stats.set(key, (stats = new TrialStats()));
    return stats;
  }

  adopt(members: readonly ExperimentMember[], layers: Layers, plan: RoutingPlan): void {
    Object.assign(this, { members, layers, plan });
    this.revision++;
    for (const key of this.stats.keys()) if (!plan.keys.includes(key)) this.stats.delete(key);
    this.shadow.keepOnly(plan.keys);
    this.withdraw((key) => !plan.keys.includes(key));
  }

  private withdraw(covers: (key: string) => boolean): void {
    for (const [listener, key] of this.withdrawals) {
      if (covers(key) && this.withdrawals.delete(listener)) listener();
    }
  }

  private checkTrial(key: string): void {
    if (key === this.controlKey) {
      throw new WeavingError(
        `'${key}' is the control of '${this.name}', which a kill serves. Name a trial, or none.`,
      );
    }
    if (!this.keys.includes(key)) {
      throw new WeavingError(
        `The experiment '${this.name}' has no trial '${key}'. ${suggest(key, this.keys.slice(1))}`,
      );
    }
  }
}
