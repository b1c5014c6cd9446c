import type { Duration } from 'nestjs-weft';
import { durationSchema, optionsObject, suggest } from 'nestjs-weft/toolkit';
import { z } from 'zod';
import { dateSchema } from './moment.js';
import { weightsSchema } from './select.js';
import {
  countSchema,
  fractionSchema,
  isPercentText,
  nameSchema,
  percentSchema,
  recordOf,
  switchSchema,
  toFraction,
  toNumber,
  wordSchema,
  type Fraction,
  type Numeric,
  type Percentage,
} from './values.js';

/** Measured in every experiment, without being declared. */
export const BUILT_IN_METRICS = ['errors', 'latency'];

/** Something that `track()` records, compared per user. */
export interface MetricSettings<Text extends string = never> {
  type: 'binary' | 'count' | 'continuous';
  /** Which way is better. Default: `'increase'`. */
  goal?: 'increase' | 'decrease';
  /** Reduces noise with what a user tracked before entering. Default: false. */
  cuped?: boolean;
  /** The maximum value for one user. Default: no limit. */
  cap?: Numeric;
  /** How long after a user's first exposure their values count. Default: for the whole phase. */
  window?: Duration<Text>;
  /** Another declared metric. This one is then a ratio: its sum over all users, divided by that of the other. */
  per?: string;
}

/** Stops an experiment that harms a metric. */
export interface GuardrailSettings {
  metric: string;
  /** For `latency`: guards this quantile of the calls, such as 0.99, instead of the mean. Default: none. */
  quantile?: Fraction;
  /** The harm that is accepted, in the metric's own unit: also `'1%'` for `errors`, `'50ms'` for `latency`. Default: 0. */
  tolerance?: number | string;
  /** Default: `'rollback'`. */
  action?: 'rollback' | 'pause';
}

/** One step of a gradual roll-out. */
export interface RampStage<Text extends string = never> {
  /** The percentage of users that enter. */
  traffic: Percentage;
  /** The stage's minimum duration. */
  hold?: Duration<Text>;
  /** How many users must have entered before the next stage. */
  minimumUsers?: Numeric;
  /** When the stage starts. */
  at?: Date | string;
  /** Replaces the weights of `select`. */
  weights?: Record<string, Percentage>;
}

/** How results are tested. */
export interface AnalysisSettings {
  /** The accepted false positive rate. Default: 0.05. */
  alpha?: Fraction;
  /** Default: `'sequential'`, which stays valid however often you check the results. */
  test?: 'sequential' | 'fixed';
  /** The number of users around which sequential intervals are tightest. Default: 5000. */
  tuning?: Numeric;
  /** The correction for making several comparisons. Default: `'holm'`. */
  correction?: 'holm' | 'benjamini-hochberg' | 'none';
}

export type CheckedMetric = MetricSettings &
  Required<Pick<MetricSettings, 'goal'>> & { cap?: number; window?: number };
export type CheckedGuardrail = Required<Omit<GuardrailSettings, 'quantile'>> & {
  tolerance: number;
  quantile?: number;
};
export type CheckedAnalysis = Required<AnalysisSettings> & { alpha: number; tuning: number };

export interface CheckedRampStage {
  traffic: number;
  hold?: number;
  minimumUsers?: number;
  at?: string;
  weights?: Record<string, number>;
}

/** Says in the JSON Schema what a duration looks like. */
export const DURATION_META = {
  anyOf: [
    { type: 'number', minimum: 0 },
    { type: 'string', pattern: String.raw`^\s*\d+(\.\d+)? ?(ms|s|m|h|d)\s*$` },
  ],
};

const capSchema = z
  .unknown()
  .meta({ type: ['number', 'string'], exclusiveMinimum: 0 })
  .transform(toNumber)
  .refine((cap) => cap > 0 && cap < Infinity, 'expected a number above 0');

function conflictIn(
  name: string,
  { type, cap, per, cuped }: CheckedMetric,
  metrics: Readonly<Record<string, CheckedMetric>>,
): [option: string, message: string] | undefined {
  if (cap !== undefined && type === 'binary')
    return ['cap', 'a binary metric is at most 1 already. Leave it out'];
  if (per === undefined) return undefined;
  const others = Object.keys(metrics).filter((other) => other !== name && metrics[other]!.per === undefined);
  if (!others.includes(per))
    return ['per', `expected another declared metric that is no ratio itself. ${suggest(per, others)}`];
  return cuped ? ['cuped', 'it cannot adjust a ratio. Leave out cuped or per'] : undefined;
}

export const metricsSchema: z.ZodType<Record<string, CheckedMetric>> = recordOf(
  optionsObject({
    type: wordSchema(['binary', 'count', 'continuous']),
    goal: wordSchema(['increase', 'decrease']).default('increase'),
    cuped: switchSchema.optional(),
    cap: capSchema.optional(),
    window: durationSchema
      .refine((window) => window > 0, 'expected more than 0')
      .meta(DURATION_META)
      .optional(),
    per: nameSchema.optional(),
  }),
).superRefine((metrics, context) => {
  for (const [name, metric] of Object.entries(metrics)) {
    const [option, message] = conflictIn(name, metric, metrics) ?? [];
    if (option !== undefined) context.addIssue({ code: 'custom', path: [name, option], message });
  }
  for (const name of BUILT_IN_METRICS.filter((builtIn) => Object.hasOwn(metrics, builtIn))) {
    const message = `'${name}' is always measured. Leave it out, or give your metric another name`;
    context.addIssue({ code: 'custom', path: [name], message });
  }
});

// Of any other metric, '5%' could as well mean a relative change, so it is not guessed at.
function toTolerance(metric: string, value: unknown): number {
  if (metric === 'errors' && isPercentText(value)) return toFraction(value);
  return (metric === 'latency' ? durationSchema.safeParse(value).data : undefined) ?? toNumber(value);
}

export const guardrailSchema: z.ZodType<CheckedGuardrail> = optionsObject({
  metric: nameSchema,
  quantile: fractionSchema
    .refine((share) => share > 0 && share < 1, 'expected above 0 and below 1, such as 0.99')
    .optional(),
  tolerance: z
    .unknown()
    .meta({ type: ['number', 'string'], minimum: 0 })
    .default(0),
  action: wordSchema(['rollback', 'pause']).default('rollback'),
}).transform((guardrail, context) => {
  const tolerance = toTolerance(guardrail.metric, guardrail.tolerance);
  if (!(tolerance >= 0 && tolerance < Infinity)) {
    const message =
      "expected an absolute amount of 0 or more in the metric's own unit, such as 0.01 for one point of a rate";
    context.addIssue({ code: 'custom', path: ['tolerance'], message });
  }
  if (guardrail.quantile !== undefined && guardrail.metric !== 'latency') {
    const message = "only latency is kept call by call. Leave it out, or set metric to 'latency'";
    context.addIssue({ code: 'custom', path: ['quantile'], message });
  }
  return { ...guardrail, tolerance };
});

export const rampSchema: z.ZodType<CheckedRampStage[]> = z
  .array(
    optionsObject({
      traffic: percentSchema,
      hold: durationSchema.meta(DURATION_META).optional(),
      minimumUsers: countSchema(0).optional(),
      at: dateSchema.optional(),
      weights: weightsSchema.optional(),
    }),
  )
  .superRefine((stages, context) => {
    let latest = '';
    for (const [index, { at }] of stages.entries()) {
      if (at !== undefined && at <= latest) {
        const message = `a stage must start after the ones before it, so after ${latest}`;
        context.addIssue({ code: 'custom', path: [index, 'at'], message });
      }
      latest = at ?? latest;
    }
  });

export const analysisSchema: z.ZodType<CheckedAnalysis> = optionsObject({
  alpha: fractionSchema
    .refine((alpha) => alpha > 0 && alpha < 0.5, 'expected above 0 and below 0.5')
    .default(0.05),
  test: wordSchema(['sequential', 'fixed']).default('sequential'),
  tuning: countSchema(1).default(5000),
  correction: wordSchema(['holm', 'benjamini-hochberg', 'none']).default('holm'),
});
