import { optionsObject } from 'nestjs-weft/toolkit';
import { z } from 'zod';
import { checkArgument } from './arguments.js';
import { probabilitySchema } from './compare.js';
import { normalCdf, normalQuantile } from './distributions.js';

/** The difference that a two-sided test with a fixed sample size should detect. */
export interface PlannedEffect {
  /** The control's rate. For a mean, give `standardDeviation` instead. */
  baseline?: number;
  /** The standard deviation of the per-user value. */
  standardDeviation?: number;
  /** The absolute difference: 0.02 for a rate that goes from 0.10 to 0.12. */
  effect: number;
  /** The accepted false positive rate. Default: 0.05. */
  alpha?: number;
}

const planShape = {
  baseline: probabilitySchema.optional(),
  standardDeviation: z.number().positive().optional(),
  effect: z
    .number('expected the absolute difference to find')
    .refine((effect) => effect !== 0, 'it cannot be 0'),
  alpha: probabilitySchema.default(0.05),
};
const sizeSchema = optionsObject({ ...planShape, power: probabilitySchema.default(0.8) });
const powerSchema = optionsObject({ ...planShape, users: z.number().positive() });

/** The deviation of the difference with one user on each side: if there is no effect, and if there is. */
function deviations({ baseline, standardDeviation, effect }: PlannedEffect): [number, number] {
  if ((baseline === undefined) === (standardDeviation === undefined)) {
    throw new RangeError('Give either baseline, for a rate, or standardDeviation, for a mean.');
  }
  if (baseline === undefined) return [standardDeviation! * Math.SQRT2, standardDeviation! * Math.SQRT2];
  const [rate, middle] = [baseline + effect, baseline + effect / 2];
  if (rate < 0 || rate > 1)
    throw new RangeError(`baseline + effect is ${rate}, but a rate lies within 0 to 1.`);
  return [Math.sqrt(2 * middle * (1 - middle)), Math.sqrt(baseline * (1 - baseline) + rate * (1 - rate))];
}

/** The users that each trial needs, to find the effect with a chance of `power` (default 0.8). */
export function sampleSize(plan: PlannedEffect & { power?: number }): number {
  const checked = checkArgument(sizeSchema, plan, 'sampleSize: plan');
  const [without, within] = deviations(checked);
  const distance = normalQuantile(1 - checked.alpha / 2) * without + normalQuantile(checked.power) * within;
  return Math.max(2, Math.ceil((Math.max(0, distance) / checked.effect) ** 2));
}

/** The chance of finding the effect with `users` in each trial. */
export function power(plan: PlannedEffect & { users: number }): number {
  const checked = checkArgument(powerSchema, plan, 'power: plan');
  const [without, within] = deviations(checked);
  const signal = Math.abs(checked.effect) * Math.sqrt(checked.users);
  return normalCdf((signal - normalQuantile(1 - checked.alpha / 2) * without) / within);
}
