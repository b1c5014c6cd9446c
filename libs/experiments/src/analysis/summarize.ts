import { z } from 'zod';
import { checkArgument } from './arguments.js';
import { ExactSums, LARGEST_VALUE } from './exact-sums.js';
import type { PairedSummary } from './summary.js';

export const valuesSchema = z.array(
  z.number('expected a finite number').min(-LARGEST_VALUE).max(LARGEST_VALUE),
  'expected a list of numbers',
);

/** Summarises one value per user, exactly, for `compareMeans`. With a covariate per user, also for `cuped`. */
export function summarize(values: readonly number[], covariates?: readonly number[]): PairedSummary {
  checkArgument(valuesSchema, values, 'summarize: values');
  const asMany = valuesSchema.length(values.length, 'expected one for each value');
  checkArgument(asMany.optional(), covariates, 'summarize: covariates');
  const sums = new ExactSums();
  values.forEach((value, index) => sums.add(value, covariates?.[index]));
  return sums.summary();
}
