import { isDeepStrictEqual } from 'node:util';
import { Injectable, Logger } from '@nestjs/common';
import type { HealthFinding } from 'nestjs-weft';
import { suggest } from 'nestjs-weft/toolkit';
import { settingsSchema, type CheckedSettings } from '../../definition/settings.js';
import { ExperimentRegistry } from '../../registry/experiment-registry.js';
import { mergeLayers } from '../../registry/layers.js';
import type { Kills, LiveExperiment, OnceWeighted, StoredWeights } from '../../registry/live-experiment.js';
import { onceWeighted, zeroedTrials } from '../../results/ramp/zeroed-trials.js';
import { UnknownRecordError } from '../governance.errors.js';
import { hasTraffic } from '../lifecycle/lifecycle.js';
import type { TrialTelemetry } from '../records/records.js';
import type { ExperimentRecord, JsonObject } from '../records/records.js';
import { invalid } from '../records/requests.js';
import { fingerprintsOf, ignoredEdits, withDeployedSelect, type Fingerprints } from './stored-layer.js';

interface AppliedVersion {
  json: string | undefined;
  record: ExperimentRecord;
  settings: CheckedSettings | undefined;
  /** Stands in where the record does not say what was deployed when its version was stored. */
  deployedAtFirstSight: Fingerprints;
  /** Set if this release cannot read it. */
  problem?: string;
}

function describe([first]: readonly { path: readonly PropertyKey[]; message: string }[]): string | undefined {
  return first && `${first.path.map(String).join('.')}: ${first.message}`;
}

function readVersion(
  record: ExperimentRecord,
  json: string | undefined,
  { layers }: LiveExperiment,
): AppliedVersion {
  const checked = record.configuration && settingsSchema.safeParse(record.configuration);
  const problem = checked?.error && describe(checked.error.issues);
  return { json, record, settings: checked?.data, problem, deployedAtFirstSight: fingerprintsOf(layers) };
}

type VersionOrigin = Pick<ExperimentRecord, 'isSelectFromRamp' | 'editedConfiguration' | 'onceWeighted'>;

function storedWeights({ onceWeighted, editedConfiguration }: VersionOrigin): StoredWeights {
  return { onceWeighted, edited: editedConfiguration && settingsSchema.safeParse(editedConfiguration).data };
}

function storedLayer(
  record: VersionOrigin,
  settings: CheckedSettings | undefined,
  experiment: LiveExperiment | undefined,
): CheckedSettings | undefined {
  const namesOnlyStage = settings?.rampStage !== undefined && settings.select === undefined;
  return settings && experiment && (record.isSelectFromRamp || namesOnlyStage)
    ? withDeployedSelect(settings, experiment, storedWeights(record))
    : settings;
}

/** The live experiments, as governance reads and steers them. */
@Injectable()
export class Governed {
  private readonly logger = new Logger('Governance');
  private readonly applied = new WeakMap<LiveExperiment, AppliedVersion>();

  constructor(private readonly registry: ExperimentRegistry) {
    registry.changes.subscribe((experiment) => this.applyStored(experiment));
  }

  names(): string[] {
    return this.registry.all().map(({ name }) => name);
  }

  has(name: string): boolean {
    try {
      // Unlike `find`, this looks through lazily loaded modules.
      this.registry.get(name);
      return true;
    } catch {
      return false;
    }
  }

  require(name: string): LiveExperiment {
    if (this.has(name)) return this.registry.get(name);
    throw new UnknownRecordError(
      `This app no longer has the experiment '${name}'. It can only be read and stopped.`,
    );
  }

  /** A rule under a misspelt name would guard nothing. It may also be for a lazily loaded module, or another app. */
  warnOfUnknown(option: string, names: readonly string[] = []): void {
    for (const name of names.filter((each) => !this.has(each))) {
      const problem = `GovernanceModule's option '${option}' names '${name}', which is no experiment of this app so far.`;
      this.logger.warn(`${problem} ${suggest(name, this.names())}`);
    }
  }

  /** Tells of an experiment that has not yet been given its record, such as one of a lazily loaded module. */
  onAppearance(listener: (name: string) => void): void {
    this.registry.changes.subscribe((experiment) => {
      if (!this.applied.has(experiment)) listener(experiment.name);
    });
  }

  /** Makes routing follow a record. It is synchronous, so no call sees half of it. */
  route(record: ExperimentRecord): void {
    const { name, state, kills, configuration, version } = record;
    const experiment = this.registry.find(name);
    if (experiment === undefined) return;
    const json = JSON.stringify(configuration);
    const before = this.applied.get(experiment);
    const isNew = before === undefined || json !== before.json;
    const applied = isNew ? readVersion(record, json, experiment) : { ...before, record };
    this.applied.set(experiment, applied);
    experiment.kills = kills;
    experiment.open = hasTraffic(state) && applied.problem === undefined;
    const zeroed = (): string[] => zeroedTrials(experiment, experiment.settings.ramp ?? []);
    const zeroedBefore = zeroed();
    experiment.storedWeights = storedWeights(record);
    // Before a ramp's first step there may be no version, and so no other change that routing would follow.
    this.applyStored(experiment, !isDeepStrictEqual(zeroed(), zeroedBefore));
    const problem = isNew && json !== undefined ? this.problemOf(name) : undefined;
    if (problem !== undefined)
      this.logger.warn(`Version ${version} of '${name}' does not fit this app. ${problem}`);
  }

  /** The settings that a record gives on this node, before a ramp that has not yet moved is applied. */
  settingsOf(record: ExperimentRecord): CheckedSettings {
    const { name, configuration } = record;
    const settings = configuration && settingsSchema.safeParse(configuration).data;
    return this.merged(name, storedLayer(record, settings, this.registry.find(name)));
  }

  fingerprintsOf(name: string): Fingerprints {
    return fingerprintsOf(this.registry.find(name)?.layers ?? {});
  }

  /** What to note with a change. A person's version may be the one that brings the ramp. */
  onceWeighted(record: ExperimentRecord, { ramp = [] }: CheckedSettings, edit?: JsonObject): OnceWeighted {
    const experiment = this.registry.find(record.name);
    if (experiment === undefined || ramp.length === 0) return record.onceWeighted;
    const editedConfiguration = edit ?? record.editedConfiguration;
    return onceWeighted(experiment, ramp, storedWeights({ ...record, editedConfiguration }));
  }

  /** The settings that a new configuration would give. Throws a 400 if it does not fit. */
  check(name: string, configuration: JsonObject): CheckedSettings {
    const experiment = this.require(name);
    const { data, error } = settingsSchema.safeParse(configuration);
    const problems = error?.issues ?? this.registry.check(name, 'stored', data);
    const origin = {
      ...experiment.storedWeights,
      isSelectFromRamp: false,
      editedConfiguration: configuration,
    };
    if (problems.length === 0) return this.merged(name, storedLayer(origin, data, experiment));
    throw invalid(problems.map(({ path, message }) => ({ path: ['configuration', ...path], message })));
  }

  /** What is killed after a kill or a revival. Throws a 400 for a key that is no trial. */
  killsAfter(action: 'kill' | 'revive', name: string, trial: string | undefined, kills?: Kills): Kills {
    if (trial === undefined && !this.has(name)) return { all: action === 'kill', trials: [] };
    const experiment = this.require(name);
    try {
      return action === 'kill' ? experiment.killsWith(trial, kills) : experiment.killsWithout(trial, kills);
    } catch (error) {
      throw invalid([{ path: ['trial'], message: (error as Error).message }]);
    }
  }

  trialsOf(name: string): string[] {
    return this.registry.find(name)?.keys.slice(1) ?? [];
  }

  telemetry({ name, kills }: ExperimentRecord): TrialTelemetry[] {
    const experiment = this.registry.find(name);
    if (experiment === undefined) return [];
    return experiment.keys.map((key) => {
      const { calls, errorRate, latency } = experiment.statsOf(key).recent();
      const isControl = key === experiment.controlKey;
      const killed = !isControl && (kills.all || kills.trials.includes(key));
      return { key, isControl, killed, calls, errorRate, latency };
    });
  }

  problemOf(name: string): string | undefined {
    const experiment = this.registry.find(name);
    if (experiment === undefined) return 'This app no longer has the experiment.';
    return this.applied.get(experiment)?.problem ?? describe(experiment.plan.problems);
  }

  /** The registry reports settings that do not fit. This adds those that never reached it. */
  health(): HealthFinding {
    const unreadable = this.registry.all().filter((experiment) => this.applied.get(experiment)?.problem);
    if (unreadable.length === 0) return { status: 'up', details: {} };
    return { status: 'degraded', details: { unreadableVersions: unreadable.map(({ name }) => name) } };
  }

  /** Runs again after each change of the experiment, since an edited file may change what the version means. */
  private applyStored(experiment: LiveExperiment, isForced = false): void {
    const applied = this.applied.get(experiment);
    if (applied === undefined) return;
    const layer = storedLayer(applied.record, applied.settings, experiment);
    if (isForced || !isDeepStrictEqual(layer, experiment.layers.stored))
      this.registry.apply(experiment.name, 'stored', layer);
    this.reportIgnoredEdits(experiment, applied);
  }

  private reportIgnoredEdits(experiment: LiveExperiment, applied: AppliedVersion): void {
    const { record, settings = {}, deployedAtFirstSight } = applied;
    const notices = ignoredEdits(settings, experiment.layers, record.deployedAtEdit ?? deployedAtFirstSight)
      .filter((setting) => setting !== 'select' || !record.isSelectFromRamp)
      .map(
        (setting) =>
          `${setting}: it was changed in the code or the file, but a stored version sets it too, and wins. ` +
          `To use the change, store a version without '${setting}'.`,
      );
    for (const notice of notices.filter((each) => !experiment.ignoredEdits.includes(each))) {
      this.logger.warn(`The experiment '${experiment.name}' ignores an edit. ${notice}`);
    }
    experiment.ignoredEdits = notices;
  }

  private merged(name: string, stored: CheckedSettings | undefined): CheckedSettings {
    return mergeLayers({ ...this.registry.find(name)?.layers, stored, ramp: undefined });
  }
}
