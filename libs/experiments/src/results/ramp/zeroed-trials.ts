// A stage's own weights replace those of `select`, so a trial without weight there may be meant for the later stages only.
// A weight that an edit takes away is the operator's later word, and holds in every stage. This file tells the two apart.
import type { CheckedRampStage } from '../../definition/measurement.js';
import { isMode, type CheckedSplitSelect } from '../../definition/select.js';
import type { CheckedSettings } from '../../definition/settings.js';
import { deployedSettings } from '../../registry/layers.js';
import type { LiveExperiment, OnceWeighted, StoredWeights } from '../../registry/live-experiment.js';
import { hasRamp, stageWeights } from './stages.js';

type Ramp = readonly CheckedRampStage[];
type Weights = Readonly<Record<string, number>>;

/** An edit of these is a later word still, after which the trial's earlier weight in `select` says nothing. */
function weightsInStages(ramp: Ramp, key: string): string {
  return ramp.flatMap(({ weights }) => weights?.[key] || []).join();
}

function weightsOf({ select }: CheckedSettings): Weights | undefined {
  return isMode(select, 'split') ? select.weights : undefined;
}

function weightedIn(weights: Weights | undefined, ramp: Ramp): OnceWeighted {
  const keys = Object.keys(weights ?? {}).filter((key) => weights![key]! > 0);
  return Object.fromEntries(keys.map((key) => [key, weightsInStages(ramp, key)]));
}

/** The weights that a person wrote. In a version that was stored in a stage with weights, they stand for the stage's. */
function writtenWeights(
  { layers }: LiveExperiment,
  ramp: Ramp,
  edited: CheckedSettings | undefined,
): { weights: Weights | undefined; staged?: Weights | undefined } {
  if (edited?.select === undefined) return { weights: weightsOf(deployedSettings(layers)) };
  return { weights: weightsOf(edited), staged: stageWeights(ramp, edited.rampStage ?? 0) };
}

/** The trials that have a weight now, or had one with these stages: earlier, or beneath the options or the file. */
export function onceWeighted(
  experiment: LiveExperiment,
  ramp: Ramp,
  stored: StoredWeights = experiment.storedWeights,
): OnceWeighted {
  const { code, options, file } = experiment.layers;
  const deployed = [{ code }, { code, options }, { code, options, file }]
    .map(deployedSettings)
    .filter(hasRamp);
  const { weights, staged } = writtenWeights(experiment, ramp, stored.edited);
  const known = [
    stored.onceWeighted,
    experiment.onceWeighted,
    ...deployed.map((settings) => weightedIn(settings.select.weights, settings.ramp)),
    staged === undefined ? weightedIn(weights, ramp) : {},
  ];
  return Object.fromEntries(
    known
      .flatMap((each) => Object.entries(each))
      .filter(([key, inStages]) => key !== experiment.controlKey && inStages === weightsInStages(ramp, key)),
  );
}

/** A stage that lets some of the users into a split without any trial was written for a trial that had a weight. */
function opensWithoutTrial(ramp: Ramp, weights: Weights, controlKey: string): boolean {
  if (Object.keys(weights).some((key) => key !== controlKey && weights[key]! > 0)) return false;
  return ramp.some(
    ({ traffic }, index) => traffic > 0 && traffic < 100 && stageWeights(ramp, index + 1) === undefined,
  );
}

/** The trials that an edit has left without a weight. */
export function zeroedTrials(
  experiment: LiveExperiment,
  ramp: Ramp,
  stored: StoredWeights = experiment.storedWeights,
): string[] {
  const { controlKey } = experiment;
  const { weights, staged } = writtenWeights(experiment, ramp, stored.edited);
  if (weights === undefined) return [];
  const hadWeight = staged
    ? Object.keys(staged).filter((key) => staged[key]! > 0)
    : Object.keys(onceWeighted(experiment, ramp, stored));
  const setToZero =
    staged || opensWithoutTrial(ramp, weights, controlKey)
      ? Object.keys(weights).filter((key) => weights[key] === 0 && staged?.[key] !== 0)
      : [];
  return [...new Set([...hadWeight, ...setToZero])].filter((key) => key !== controlKey && !weights[key]);
}

/** The control takes the share of the zeroed trials, so that no other trial gets more users than its stage allows. */
export function withoutZeroedTrials(
  select: CheckedSplitSelect,
  experiment: LiveExperiment,
  ramp: Ramp,
  stored?: StoredWeights,
): CheckedSplitSelect {
  const weights = new Map(Object.entries(select.weights));
  const { controlKey } = experiment;
  for (const key of zeroedTrials(experiment, ramp, stored).filter((each) => weights.get(each)))
    weights.set(controlKey, (weights.get(controlKey) ?? 0) + weights.get(key)!).set(key, 0);
  return { ...select, weights: Object.fromEntries(weights) };
}
