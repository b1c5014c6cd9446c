import { Injectable } from '@nestjs/common';
import type { ExperimentResults } from './analysis/experiment-results.js';
import { ExperimentRegistry } from './registry/experiment-registry.js';
import { statusOf, type ExperimentStatus } from './registry/experiment-status.js';
import type { ShadowReport } from './registry/shadow-stats.js';
import { Collectors } from './results/collecting/collectors.js';
import { ResultsReader, type ResultsQuery } from './results/results-reader.js';
import { UserEraser } from './results/user-eraser.js';
import { Deciders } from './routing/deciders.js';

/** Controls the app's experiments, and reports on them. */
@Injectable()
export class Experiments {
  constructor(
    private readonly registry: ExperimentRegistry,
    private readonly deciders: Deciders,
    private readonly collectors: Collectors,
    private readonly reader: ResultsReader,
    private readonly eraser: UserEraser,
  ) {}

  /**
   * Adds to a metric of the current identity, in each experiment that declares the metric and that the user has
   * entered. It never waits or throws: a value that is not a finite number is ignored with a warning.
   */
  track(metric: string, value = 1): void {
    this.collectors.track(metric, value);
  }

  /** What the experiment has shown so far, with all that this node has recorded. */
  async results(name: string, query: ResultsQuery = {}): Promise<ExperimentResults> {
    return this.reader.read(this.registry.get(name), query);
  }

  /**
   * Erases one user from the stored results of every experiment, and from their totals. Returns the number of phases
   * that contained the user. Under governance it is audited, without the identity.
   */
  forget(identity: string | number): Promise<number> {
    return this.registry.governor?.forget(identity) ?? this.eraser.erase(identity);
  }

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
   * Chooses the trials of these experiments, or of all, for the current request or `runWithContext`. After that, an
   * async mode works on synchronous methods too.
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
