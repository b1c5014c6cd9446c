import type { CheckedRampStage } from '../../definition/measurement.js';
import { isMode, type CheckedSplitSelect } from '../../definition/select.js';
import type { CheckedSettings } from '../../definition/settings.js';

/** The stage that a ramp is in until it is moved: the first, or 0 before that one's date. */
export function openingStage(ramp: readonly CheckedRampStage[], now: number): number {
  const at = ramp[0]?.at;
  return at !== undefined && now < Date.parse(at) ? 0 : 1;
}

/** A stage without weights keeps those of the last stage that had some. */
export function selectAtStage(
  select: CheckedSplitSelect,
  ramp: readonly CheckedRampStage[],
  stage: number,
): CheckedSplitSelect {
  const reached = ramp.slice(0, stage);
  const weights = reached.findLast((each) => each.weights !== undefined)?.weights ?? select.weights;
  return { ...select, weights, traffic: reached.at(-1)?.traffic ?? 0 };
}

/** The settings by which calls are routed: a ramp that has not yet been moved is in its opening stage. */
export function withRamp(settings: CheckedSettings & { rampStage?: number }, now: number): CheckedSettings {
  const { select, ramp = [], rampStage } = settings;
  if (ramp.length === 0 || rampStage !== undefined || !isMode(select, 'split')) return settings;
  return { ...settings, select: selectAtStage(select, ramp, openingStage(ramp, now)) };
}
