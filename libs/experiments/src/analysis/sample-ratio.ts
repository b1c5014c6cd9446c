import { z } from 'zod';
import { checkArgument } from './arguments.js';
import { chiSquareTail } from './distributions.js';

/** Below this, the split of users is taken to be broken. */
export const SAMPLE_RATIO_ALARM = 0.001;

const amountsSchema = z.array(
  z.number('expected a finite number').min(0, 'expected 0 or more'),
  'expected a list with a number for each trial',
);

/**
 * How likely users are to split at least this unevenly under these weights, by Pearson's chi-square.
 * Trials of weight 0 are left out. Below 0.001, something other than chance decides who is counted.
 */
export function sampleRatioP(observed: readonly number[], weights: readonly number[]): number {
  checkArgument(amountsSchema, observed, 'sampleRatioP: observed');
  checkArgument(amountsSchema, weights, 'sampleRatioP: weights');
  if (weights.length !== observed.length) {
    throw new RangeError(
      `sampleRatioP got ${observed.length} counts and ${weights.length} weights: give a weight for each count`,
    );
  }
  const arms = weights
    .map((weight, index) => ({ weight, users: observed[index]! }))
    .filter((arm) => arm.weight > 0);
  const users = arms.reduce((sum, arm) => sum + arm.users, 0);
  if (users === 0 || arms.length < 2) return 1;
  const usersPerWeight = users / arms.reduce((sum, arm) => sum + arm.weight, 0);
  const statistic = arms.reduce((sum, arm) => {
    const expected = arm.weight * usersPerWeight;
    return sum + (arm.users - expected) ** 2 / expected;
  }, 0);
  return chiSquareTail(statistic, arms.length - 1);
}
