import { isDeepStrictEqual } from 'node:util';
import { Injectable } from '@nestjs/common';
import type { CheckedSettings } from '../../definition/settings.js';
import { ExperimentRegistry } from '../../registry/experiment-registry.js';
import { mergeLayers } from '../../registry/layers.js';
import type { LiveExperiment } from '../../registry/live-experiment.js';
import { enterStage, hasRamp, openingStage, type RampedSettings, type StageSettings } from './stages.js';

interface Position {
  readonly ramp: CheckedSettings['ramp'];
  /** The stage that the settings themselves name. */
  readonly given: number | undefined;
  readonly stage: number;
  readonly since: number;
}

/** Holds a ramp's stage in this process, where no stored version does. It is in place before the first call. */
@Injectable()
export class RampLayer {
  private readonly positions = new WeakMap<LiveExperiment, Position>();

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
  }

  private layerFor(experiment: LiveExperiment, settings: RampedSettings): StageSettings | undefined {
    const { ramp, rampStage: given } = settings;
    let position = this.positions.get(experiment);
    if (position === undefined || position.given !== given || !isDeepStrictEqual(position.ramp, ramp)) {
      const since = Date.now();
      position = { ramp, given, since, stage: given ?? openingStage(settings, since).rampStage };
      this.positions.set(experiment, position);
    }
    let layer = given === undefined ? enterStage(settings, 0) : undefined;
    for (let stage = (given ?? 0) + 1; stage <= position.stage; stage++) {
      layer = enterStage({ ...settings, ...layer }, stage);
    }
    return layer;
  }
}
