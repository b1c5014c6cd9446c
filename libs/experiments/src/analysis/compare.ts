import { optionsObject } from 'nestjs-weft/toolkit';
import { z } from 'zod';
import { checkArgument } from './arguments.js';
import { DEFAULT_TUNING, estimate, type Alternative, type Estimate, type Test } from './estimate.js';
import { fromProportion, fromSums, type Summary, type Sums } from './summary.js';

/** How the control and a trial are compared. */
export interface CompareOptions {
  /** Reports the effect as a fraction of the control's mean. Default: false. */
  relative?: boolean;
  /** Stays valid however often you check the results, and is most precise around `tuning` users (5000). Default: false. */
  sequential?: boolean | { tuning?: number };
  /** The accepted false positive rate. Default: 0.05. */
  alpha?: number;
  /** Whether to look for a difference in one direction only. Default: `'two-sided'`. */
  alternative?: Alternative;
}

/** How many of `n` users did something. */
export interface Proportion {
  n: number;
  successes: number;
}

const finite = z.number('expected a finite number');
const amount = finite.min(0, 'expected 0 or more');
export const probabilitySchema = finite.gt(0, 'expected above 0').lt(1, 'expected below 1');

const EXPECTED_SIDE = 'expected { n, sum, sumOfSquares } or { n, mean, variance }';
/** Leaves room for sums that were rounded. */
const SLACK = 1.01;
/** The squares of tiny values round to 0. */
const UNDERFLOW = 1e-300;
const sumsSchema = z
  .object({ n: amount, sum: finite, sumOfSquares: amount }, EXPECTED_SIDE)
  .refine(
    ({ n, sum, sumOfSquares }) => n < 2 || sumOfSquares * SLACK + UNDERFLOW >= sum * (sum / n),
    'no values have these sums, since sumOfSquares is below sum² / n',
  );
export const summarySchema = z.object({ n: amount, mean: finite, variance: amount });
const proportionSchema = z
  .object({ n: amount, successes: amount }, 'expected { n, successes }')
  .refine(({ n, successes }) => successes <= n, 'there cannot be more successes than users');

const optionsSchema = optionsObject({
  relative: z.boolean().default(false),
  sequential: z
    .union(
      [z.boolean(), optionsObject({ tuning: finite.positive().optional() })],
      'expected true, false, or { tuning } with a number of users',
    )
    .default(false),
  alpha: probabilitySchema.default(0.05),
  alternative: z.enum(['two-sided', 'greater', 'less']).default('two-sided'),
}).refine(
  ({ alpha, alternative }) => alternative === 'two-sided' || alpha < 0.5,
  'a one-sided test needs an alpha below 0.5',
);

function readTest(options: CompareOptions, fixed: Test['method'], caller: string): Test {
  const { sequential, ...rest } = checkArgument(optionsSchema, options, `${caller}: options`);
  const tuning = (typeof sequential === 'object' ? sequential.tuning : undefined) ?? DEFAULT_TUNING;
  return { ...rest, tuning, method: sequential === false ? fixed : 'sequential' };
}

function readSide(side: Sums | Summary, name: string): Summary {
  const what = `compareMeans: ${name}`;
  if ((side as Partial<Summary> | null)?.variance !== undefined)
    return checkArgument(summarySchema, side, what);
  return fromSums(checkArgument(sumsSchema, side, what));
}

function readProportion(side: Proportion, name: string): Summary {
  const { n, successes } = checkArgument(proportionSchema, side, `compareProportions: ${name}`);
  return fromProportion(n, n === 0 ? 0 : successes / n);
}

/** Adding up one constant gives a slightly different mean for each n. With no variance, that would look certain. */
function areSameConstant(a: Summary, b: Summary): boolean {
  const rounding = (a.n + b.n) * Number.EPSILON * Math.abs(a.mean);
  return a.variance === 0 && b.variance === 0 && Math.abs(b.mean - a.mean) <= rounding;
}

/** Compares two means: by Welch's test, for a sample size fixed in advance, or sequentially. */
export function compareMeans(
  control: Sums | Summary,
  trial: Sums | Summary,
  options: CompareOptions = {},
): Estimate {
  const test = readTest(options, 'welch', 'compareMeans');
  const [a, b] = [readSide(control, 'control'), readSide(trial, 'trial')];
  const areRounded = !('variance' in control && 'variance' in trial);
  return estimate(a, areRounded && areSameConstant(a, b) ? { ...b, mean: a.mean } : b, test);
}

/** Compares two rates: by the z-test, for a sample size fixed in advance, or sequentially. */
export function compareProportions(
  control: Proportion,
  trial: Proportion,
  options: CompareOptions = {},
): Estimate {
  const test = readTest(options, 'normal', 'compareProportions');
  return estimate(readProportion(control, 'control'), readProportion(trial, 'trial'), test);
}
