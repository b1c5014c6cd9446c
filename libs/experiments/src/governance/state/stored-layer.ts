// How a stored version stands to the deployed settings: those of the code, the module's options and the file.
import { isDeepStrictEqual } from 'node:util';
import type { CheckedSettings } from '../../definition/settings.js';
import { deployedSettings, mergeLayers, type Layers } from '../../registry/layers.js';
import type { LiveExperiment, StoredWeights } from '../../registry/live-experiment.js';
import { enterStage, hasRamp } from '../../results/ramp/stages.js';
import { withoutZeroedTrials } from '../../results/ramp/zeroed-trials.js';
import { settingsHash } from '../versions/settings-hash.js';

/** A short hash of each setting, by its name. */
export type Fingerprints = Readonly<Record<string, string>>;

export function fingerprintsOf(layers: Layers): Fingerprints {
  const hashes = Object.entries(deployedSettings(layers)).map(([name, value]) => [
    name,
    settingsHash({ [name]: value as unknown }).slice(0, 12),
  ]);
  return Object.fromEntries(hashes) as Fingerprints;
}

/**
 * The ramp stores a whole `select`, for readers of the version and for nodes of an earlier release. But all that it
 * has decided is the stage, so routing takes the deployed `select` through the stages again, with any later edit.
 */
export function withDeployedSelect(
  stored: CheckedSettings,
  experiment: LiveExperiment,
  weights: StoredWeights,
): CheckedSettings {
  const { select: _, ...rest } = stored;
  const settings = mergeLayers({ ...experiment.layers, stored: rest, ramp: undefined });
  if (!hasRamp(settings)) return rest;
  let { select } = settings;
  for (let stage = 0; stage <= Math.min(rest.rampStage ?? 0, settings.ramp.length); stage++)
    select = enterStage({ ...settings, select }, stage).select;
  return {
    ...rest,
    select: withoutZeroedTrials(select, experiment, settings.ramp, weights),
  };
}

/** The settings that were deployed anew since `before`, and that `stored` keeps from taking effect. */
export function ignoredEdits(stored: CheckedSettings, layers: Layers, before: Fingerprints): string[] {
  const [wanted, now] = [deployedSettings(layers), fingerprintsOf(layers)];
  // A layer adds its trials to those beneath it, and so hides none.
  return (Object.keys(stored) as Array<keyof CheckedSettings>).filter(
    (name) =>
      name !== 'trials' &&
      name in wanted &&
      now[name] !== before[name] &&
      !isDeepStrictEqual(stored[name], wanted[name]),
  );
}
