import { isDeepStrictEqual } from 'node:util';
import { Injectable, Logger } from '@nestjs/common';
import { isMode } from '../../definition/select.js';
import type { CheckedSettings } from '../../definition/settings.js';
import { ExperimentRegistry } from '../../registry/experiment-registry.js';
import { deployedSettings, mergeLayers } from '../../registry/layers.js';
import type { LiveExperiment } from '../../registry/live-experiment.js';
import {
  enterStage,
  hasRamp,
  openingStage,
  stageWeights,
  type RampedSettings,
  type StageSettings,
} from './stages.js';
import { onceWeighted, withoutZeroedTrials, zeroedTrials } from './zeroed-trials.js';

interface Position {
  readonly ramp: CheckedSettings['ramp'];
  /** The stage that the settings themselves name. */
  readonly given: number | undefined;
  readonly stage: number;
  readonly since: number;
}

/** The trials that were at 0 when the ramp began, and that a stage after the first has given weight all the same. */
function replacedZeros({ settings, layers, keys }: LiveExperiment): string[] {
  const { select } = deployedSettings(layers);
  // Where the first stage has weights, those of `select` were never meant to apply.
  if (!hasRamp(settings) || !isMode(select, 'split') || settings.ramp[0]!.weights !== undefined) return [];
  const staged = stageWeights(settings.ramp, settings.rampStage ?? 0);
  return keys
    .slice(1)
    .filter((key) => select.weights[key] === 0 && staged?.[key] && settings.select.weights[key]);
}

/** Holds a ramp's stage in this process, where no stored version does. It is in place before the first call. */
@Injectable()
export class RampLayer {
  private readonly logger = new Logger('Experiments');
  private readonly positions = new WeakMap<LiveExperiment, Position>();
  private readonly reportedZeros = new WeakMap<LiveExperiment, string[]>();

  constructor(private readonly registry: ExperimentRegistry) {
    registry.changes.subscribe((experiment) => this.follow(experiment));
  }

  /** When this process put the ramp in its stage. */
  since(experiment: LiveExperiment): number {
    return this.positions.get(experiment)?.since ?? Date.now();
  }

  move(experiment: LiveExperiment, stage: number): void {
    this.positions.set(experiment, { ...this.positions.get(experiment)!, stage, since: Date.now() });
    this.follow(experiment);
  }

  restart(experiment: LiveExperiment): void {
    this.positions.delete(experiment);
    this.follow(experiment);
  }

  private follow(experiment: LiveExperiment): void {
    const settings = mergeLayers({ ...experiment.layers, ramp: undefined });
    const layer = hasRamp(settings)
      ? this.layerFor(experiment, settings)
      : void this.positions.delete(experiment);
    if (!isDeepStrictEqual(layer, experiment.layers.ramp))
      this.registry.apply(experiment.name, 'ramp', layer);
    this.reportReplacedWeights(experiment);
    this.reportZeroedTrials(experiment);
  }

  private reportZeroedTrials(experiment: LiveExperiment): void {
    const { name, settings } = experiment;
    if (!hasRamp(settings)) return;
    const zeroed = zeroedTrials(experiment, settings.ramp).filter(
      (key) => stageWeights(settings.ramp, settings.rampStage ?? 0)?.[key] && !settings.select.weights[key],
    );
    for (const key of zeroed.filter((each) => !this.reportedZeros.get(experiment)?.includes(each)))
      this.logger.warn(
        `In the experiment '${name}', '${key}' has lost its weight in select, so the control takes its share of the ramp's stage. ` +
          "To serve it again, give it a weight in select. To stop it for good, take it out of the stages' weights too.",
      );
    this.reportedZeros.set(experiment, zeroed);
  }

  private reportReplacedWeights(experiment: LiveExperiment): void {
    const notices = replacedZeros(experiment).map(
      (key) =>
        `select.weights: '${key}' is set to 0, but the ramp's stage has weights of its own, and they win. ` +
        "To stop the trial, kill it or set 'ramp: []'. If the stage is right, leave the trial out of select.weights.",
    );
    for (const notice of notices.filter((each) => !experiment.replacedWeights.includes(each)))
      this.logger.warn(`The experiment '${experiment.name}' ignores a weight. ${notice}`);
    experiment.replacedWeights = notices;
  }

  private layerFor(experiment: LiveExperiment, settings: RampedSettings): StageSettings | undefined {
    const { ramp, rampStage: given } = settings;
    let position = this.positions.get(experiment);
    if (position === undefined || position.given !== given || !isDeepStrictEqual(position.ramp, ramp)) {
      const since = Date.now();
      position = { ramp, given, since, stage: given ?? openingStage(settings, since).rampStage };
      this.positions.set(experiment, position);
    }
    experiment.onceWeighted = onceWeighted(experiment, ramp);
    let layer = given === undefined ? enterStage(settings, 0) : undefined;
    for (let stage = (given ?? 0) + 1; stage <= position.stage; stage++) {
      layer = enterStage({ ...settings, ...layer }, stage);
    }
    return layer && { ...layer, select: withoutZeroedTrials(layer.select, experiment, ramp) };
  }
}
