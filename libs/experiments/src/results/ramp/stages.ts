import type { CheckedRampStage } from '../../definition/measurement.js';
import { isMode, type CheckedSplitSelect } from '../../definition/select.js';
import type { CheckedSettings } from '../../definition/settings.js';

/** The settings that put a ramp in one of its stages. */
export interface StageSettings {
  select: CheckedSplitSelect;
  rampStage: number;
}

export type RampedSettings = CheckedSettings & { select: CheckedSplitSelect; ramp: CheckedRampStage[] };

export function hasRamp(settings: CheckedSettings): settings is RampedSettings {
  return (settings.ramp?.length ?? 0) > 0 && isMode(settings.select, 'split');
}

/** A stage without weights keeps those that are there. */
export function enterStage({ select, ramp }: RampedSettings, rampStage: number): StageSettings {
  const { traffic = 0, weights = select.weights } = ramp[rampStage - 1] ?? {};
  return { select: { ...select, weights, traffic }, rampStage };
}

/** The weights of the latest stage that has any, up to `rampStage`. */
export function stageWeights(
  ramp: readonly CheckedRampStage[],
  rampStage: number,
): Record<string, number> | undefined {
  return ramp.slice(0, rampStage).findLast(({ weights }) => weights)?.weights;
}

/** Where a ramp starts: in its first stage, or in stage 0 before that one's date. */
export function openingStage(settings: RampedSettings, now: number): StageSettings {
  const { at } = settings.ramp[0]!;
  return enterStage(settings, at !== undefined && now < Date.parse(at) ? 0 : 1);
}

/** The settings by which calls are routed: a ramp that has not yet been moved is in its opening stage. */
export function withRamp(settings: CheckedSettings, now: number): CheckedSettings {
  if (!hasRamp(settings) || settings.rampStage !== undefined) return settings;
  return { ...settings, ...openingStage(settings, now) };
}
