import { optionsObject } from 'nestjs-weft/toolkit';
import { z } from 'zod';
import {
  checkWith,
  findWord,
  fractionSchema,
  isPercentText,
  isRecord,
  nameSchema,
  percentSchema,
  recordOf,
  weightSchema,
  wordSchema,
  type Fraction,
  type Percentage,
} from './values.js';

/** Every call goes to one trial. */
export interface FixedSelect {
  mode: 'fixed';
  /** The trial's key. */
  trial: string;
}

/** A boolean feature flag: on is the trial, off is the control. */
export interface FlagSelect {
  mode: 'flag';
  /** Default: the experiment's name. */
  flag?: string;
  /** Needed only where there are several trials. */
  trial?: string;
}

/** The name of a feature flag's variant is the trial's key. */
export interface VariantSelect {
  mode: 'variant';
  /** Default: the experiment's name. */
  flag?: string;
}

/** A value of `ConfigService`, else of the environment, is the trial's key. */
export interface ConfigSelect {
  mode: 'config';
  /** Default: `experiments.<name>`. */
  key?: string;
}

/** An even SHA-256 split of the identity. */
export interface StickySelect {
  mode: 'sticky';
  /** Default: the experiment's name. */
  salt?: string;
}

/** A weighted split by identity. `Share` is `number` once the settings are checked. */
export interface SplitSelect<Share = number> {
  mode: 'split';
  /** The weight of each key, including the control's. A key that is left out gets no traffic. */
  weights: Record<string, Share>;
  /** The percentage of users that enter. Default: 100. */
  traffic?: Share;
  /** Default: the experiment's name. */
  seed?: string;
  /** `[name, low, high]` within 0 to 1. Experiments whose ranges in a namespace do not overlap share no user. */
  namespace?: readonly [name: string, low: Share, high: Share];
}

/** A flag of the app's OpenFeature client. */
export interface OpenFeatureSelect {
  mode: 'openfeature';
  /** Default: the experiment's name in kebab-case. */
  flag?: string;
  /** What a boolean flag switches to. Needed only where there are several trials. */
  trial?: string;
}

/** Traffic follows the tracked results. `Share` is `number` once the settings are checked. */
export interface BanditSelect<Share = number> {
  mode: 'bandit';
  /** `errors`, `latency`, or one of the experiment's `metrics`. */
  metric: string;
  /** Default: `'thompson'`. */
  algorithm?: 'thompson' | 'epsilon-greedy' | 'ucb1';
  /** The share of traffic with which epsilon-greedy explores. Default: 0.1. */
  epsilon?: Share;
  /** The minimum fraction of traffic for every trial. Default: 0.05. */
  floor?: Share;
}

/** The app's own mode, marked `@SelectionMode`. Its other keys are passed on unchanged. */
export interface CustomSelect<Mode extends string = string> {
  mode: Mode;
  [setting: string]: unknown;
}

type PlainSelect = FixedSelect | FlagSelect | VariantSelect | ConfigSelect | StickySelect | OpenFeatureSelect;

type WrittenSelect = PlainSelect | SplitSelect<Percentage> | BanditSelect<Fraction>;

/** A built-in mode with its keys, whose values may come from configuration and are checked at boot. */
type WithAnyValues<Each> = { [Key in keyof Each]: Key extends 'mode' ? Each[Key] : unknown };

/**
 * How an experiment chooses its trial.
 * @typeParam Mode Do not set it. The compiler infers it, so that a built-in mode is not mistaken for a custom one.
 */
export type Select<Mode extends string = string> =
  WrittenSelect | WithAnyValues<WrittenSelect> | CustomSelect<Exclude<Mode, WrittenSelect['mode']>>;

export type CheckedSplitSelect = SplitSelect & { traffic: number };
export type CheckedBanditSelect = Required<BanditSelect>;
export type BuiltInSelect = PlainSelect | CheckedSplitSelect | CheckedBanditSelect;
export type CheckedSelect = BuiltInSelect | CustomSelect;

/** Narrows a checked `select`, which comparing `mode` cannot do, since a custom mode may have any name. */
export function isMode<Mode extends BuiltInSelect['mode']>(
  select: CheckedSelect | undefined,
  mode: Mode,
): select is Extract<BuiltInSelect, { mode: Mode }> {
  return select?.mode === mode;
}

// Thirds are usually written as 33%, three times.
const ROUNDING_PER_WEIGHT = 0.5;
export const weightsByKey = recordOf(weightSchema);

export const weightsSchema: z.ZodType<Record<string, number>> = z
  .unknown()
  .transform((input, context) => {
    const weights = checkWith(weightsByKey, input, context);
    if (weights === z.NEVER) return weights;
    const values = Object.values(weights);
    const total = values.reduce((sum, weight) => sum + weight, 0);
    const percentages = Object.values(input as object).some(isPercentText);
    if (total === 0) {
      context.addIssue('the weights add up to 0. Give at least one key a weight above 0');
    } else if (percentages && Math.abs(total - 100) >= values.length * ROUNDING_PER_WEIGHT) {
      context.addIssue(
        `these percentages add up to ${Number(total.toFixed(6))}%. Make them add up to 100%, and let in fewer users with 'traffic'`,
      );
    }
    return weights;
  })
  .meta({ $ref: '#/definitions/weights' });

const namespaceSchema = z
  .tuple(
    [nameSchema, fractionSchema, fractionSchema],
    "expected [name, low, high], such as ['checkout', 0, 0.5]",
  )
  .refine(([, low, high]) => low < high, 'its low end must be below its high end');

function mode<const Name extends string, Shape extends z.ZodRawShape>(
  name: Name,
  shape: Shape,
): z.ZodObject<{ mode: z.ZodType<Name> } & Shape, z.core.$strict> {
  return optionsObject({ mode: wordSchema([name]), ...shape });
}

const optionalName = nameSchema.optional();

export const modeSchemas: { [Mode in BuiltInSelect as Mode['mode']]: z.ZodType<Mode> } = {
  fixed: mode('fixed', { trial: nameSchema }),
  flag: mode('flag', { flag: optionalName, trial: optionalName }),
  variant: mode('variant', { flag: optionalName }),
  config: mode('config', { key: optionalName }),
  sticky: mode('sticky', { salt: optionalName }),
  split: mode('split', {
    weights: weightsSchema,
    traffic: percentSchema.default(100),
    seed: optionalName,
    namespace: namespaceSchema.optional(),
  }),
  openfeature: mode('openfeature', { flag: optionalName, trial: optionalName }),
  bandit: mode('bandit', {
    metric: nameSchema,
    algorithm: wordSchema(['thompson', 'epsilon-greedy', 'ucb1']).default('thompson'),
    epsilon: fractionSchema.default(0.1),
    floor: fractionSchema.default(0.05),
  }),
};

export const BUILT_IN_MODES = Object.keys(modeSchemas) as BuiltInSelect['mode'][];

const customSchema = z.looseObject(
  {
    mode: z
      .string(`expected the name of a mode: ${BUILT_IN_MODES.join(', ')}, or your own`)
      .trim()
      .min(1),
  },
  "expected an object with a mode, such as { mode: 'sticky' }",
);

export const selectSchema: z.ZodType<CheckedSelect> = z
  .unknown()
  .transform((input, context) => {
    const name = findWord(isRecord(input) ? input.mode : undefined, BUILT_IN_MODES);
    return checkWith<CheckedSelect>(name === undefined ? customSchema : modeSchemas[name], input, context);
  })
  .meta({ $ref: '#/definitions/select' });
