import { z } from 'zod';
import { checkArgument } from './arguments.js';
import { summarySchema } from './compare.js';
import type { PairedSummary, Summary } from './summary.js';

/** The control and the trial with reduced variance, ready for `compareMeans`. */
export interface CupedSides {
  control: Summary;
  trial: Summary;
  /** How much of the covariate was taken out. */
  theta: number;
}

const EXPECTED = 'expected the answer of summarize(values, covariates)';
const pairedSchema = summarySchema.extend({
  covariateMean: z.number(EXPECTED),
  covariateVariance: z.number(EXPECTED).min(0),
  covariance: z.number(EXPECTED),
});

export function adjustByCovariate(a: PairedSummary, b: PairedSummary): CupedSides {
  const n = a.n + b.n || 1;
  const gap = b.covariateMean - a.covariateMean;
  const between = (a.n * b.n * gap) / n;
  const products = (a.n - 1) * a.covariance + (b.n - 1) * b.covariance + between * (b.mean - a.mean);
  const squares = (a.n - 1) * a.covariateVariance + (b.n - 1) * b.covariateVariance + between * gap;
  const theta = squares > 0 ? products / squares : 0;
  const overall = a.covariateMean + (gap * b.n) / n;
  const adjust = (side: PairedSummary): Summary => ({
    n: side.n,
    mean: side.mean - theta * (side.covariateMean - overall),
    variance: Math.max(0, side.variance + theta ** 2 * side.covariateVariance - 2 * theta * side.covariance),
  });
  return { control: adjust(a), trial: adjust(b), theta };
}

/** CUPED: removes the variance that a value from before the experiment explains. Its inputs come from `summarize`. */
export function cuped(control: PairedSummary, trial: PairedSummary): CupedSides {
  return adjustByCovariate(
    checkArgument(pairedSchema, control, 'cuped: control'),
    checkArgument(pairedSchema, trial, 'cuped: trial'),
  );
}
