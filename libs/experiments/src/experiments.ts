import { Injectable } from '@nestjs/common';
import { ExperimentRegistry } from './registry/experiment-registry.js';
import { statusOf, type ExperimentStatus } from './registry/experiment-status.js';
import type { ShadowReport } from './registry/shadow-stats.js';
import { Deciders } from './routing/deciders.js';

/** Steers and reports on the experiments of the app. */
@Injectable()
export class Experiments {
  constructor(
    private readonly registry: ExperimentRegistry,
    private readonly deciders: Deciders,
  ) {}

  /** Sends one trial's traffic, or all of it, to the control at once. Under governance it reaches every node. */
  async kill(name: string, trial?: string): Promise<void> {
    const experiment = this.registry.get(name);
    const kills = experiment.killsWith(trial);
    if (this.registry.governor) await this.registry.governor.kill(name, trial);
    else experiment.kills = kills;
  }

  /** Undoes the kill of one trial, or every kill. */
  async revive(name: string, trial?: string): Promise<void> {
    const experiment = this.registry.get(name);
    const kills = experiment.killsWithout(trial);
    if (this.registry.governor) await this.registry.governor.revive(name, trial);
    else experiment.kills = kills;
  }

  /**
   * Decides these experiments, or all, for the current request or `runWithContext`.
   * After that, a mode that must wait can serve synchronous methods too.
   */
  decide(...names: string[]): Promise<void> {
    return this.deciders.decide(names.length > 0 ? names : this.registry.all().map(({ name }) => name));
  }

  /** Every experiment as this node sees it. */
  list(): ExperimentStatus[] {
    return this.registry.all().map(statusOf);
  }

  /** How each shadowed trial has compared with the control on this node. */
  shadowResults(name: string): ShadowReport[] {
    return this.registry.get(name).shadow.reports();
  }
}
