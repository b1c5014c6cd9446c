import type { Type } from '@nestjs/common';
import type { CallContext, Duration } from 'nestjs-weft';
import { functionSchema, optionsObject, suggest, timerSchema } from 'nestjs-weft/toolkit';
import { z } from 'zod';
import { audienceSchema, type Audience } from './audience.js';
import {
  analysisSchema,
  DURATION_META,
  guardrailSchema,
  metricsSchema,
  rampSchema,
  type AnalysisSettings,
  type CheckedAnalysis,
  type CheckedGuardrail,
  type CheckedMetric,
  type CheckedRampStage,
  type GuardrailSettings,
  type MetricSettings,
  type RampStage,
} from './measurement.js';
import { dateSchema } from './moment.js';
import { TRIAL_SOURCE } from './plugin-reference.js';
import { selectSchema, type CheckedSelect, type Select } from './select.js';
import {
  anyCasePattern,
  checkWith,
  countSchema,
  findWord,
  fractionSchema,
  nameSchema,
  recordOf,
  type Fraction,
  type Numeric,
} from './values.js';

/** What to do when a trial fails: throw the error, run the control, run any other, or try these keys in order. */
export type ErrorPolicy = 'throw' | 'control' | 'any' | readonly string[];

/** A provider that says whether an experiment runs. */
export interface ActivationRule {
  /** Must be synchronous. Only `true` passes. */
  isActive(context: CallContext): boolean;
}

/** A function of the context, or a provider's class. */
export type ActiveWhen = ((context: CallContext) => boolean) | Type<ActivationRule>;

/** The caller gets the control's result, while the trials also run and are compared with it. */
export interface ShadowSettings<Result = unknown, Text extends string = never> {
  /** The share of calls that are shadowed, from 0 to 1. Default: 1. */
  sample?: Fraction;
  /** Whether two results match. A stream's result is the list of its items. Only in code. Default: deep equality. */
  compare?(control: Result, trial: Result): boolean | Promise<boolean>;
  /** How long a trial may take. Default: `'5s'`. */
  timeout?: Duration<Text>;
  /** How many trials may be running at once; further ones are skipped. Default: 100. */
  concurrency?: Numeric;
}

/** An experiment's settings: the same in a decorator, in the module's options, in a file and in a stored version. */
export interface ExperimentSettings<
  Result = unknown,
  Text extends string = never,
  Mode extends string = string,
> {
  /** What the experiment is for. The governance routes and the dashboard show it. */
  description?: string;
  /** Whom to ask about it. The governance routes and the dashboard show it. */
  owner?: string;
  /** How the trial is chosen. Default: always the control. */
  select?: Select<Mode>;
  /** What runs after the selected trial fails. Default: `'throw'`. */
  onError?: ErrorPolicy;
  /** Before this moment every call gets the control. A date alone is its midnight in UTC. */
  activeFrom?: Date | string;
  /** From this moment on every call gets the control. */
  activeUntil?: Date | string;
  /** The experiment runs only for calls where this returns true. Only in code. */
  activeWhen?: ActiveWhen;
  /** Who may enter: a MongoDB-style query on the context's attributes. Default: everyone. */
  audience?: Audience;
  /** `true` takes the defaults, and `false` turns off the shadowing that an earlier layer set. */
  shadow?: ShadowSettings<Result, Text> | boolean;
  /** What is compared, besides `errors` and `latency`. */
  metrics?: Record<string, MetricSettings<Text>>;
  /** Limits on harm to a metric. Exceeding one rolls the experiment back, or pauses it. Default: none. */
  guardrails?: readonly GuardrailSettings[];
  /** The stages of a gradual roll-out. Default: none. */
  ramp?: readonly RampStage<Text>[];
  /**
   * The stage that the ramp has reached, from 1. The ramp stores it in each version. With it, a `select` is used as
   * written.
   */
  rampStage?: Numeric;
  /** How results are tested. */
  analysis?: AnalysisSettings;
  /** The control's key. Default: `'control'`. */
  controlKey?: string;
  /** Further trials of a service, by key: a provider's name, or `plugin:<id>/<alias>`. */
  trials?: Record<string, string>;
}

export interface CheckedShadow {
  sample: number;
  compare?: (control: unknown, trial: unknown) => unknown;
  timeout: number;
  concurrency: number;
}

/**
 * Settings in one form: milliseconds, ISO dates in UTC, and numbers. Within a setting the defaults are filled
 * in. A setting that was not given is absent, so that spreading layers merges them setting by setting.
 */
export interface CheckedSettings {
  description?: string;
  owner?: string;
  select?: CheckedSelect;
  onError?: ErrorPolicy;
  activeFrom?: string;
  activeUntil?: string;
  activeWhen?: ActiveWhen;
  audience?: Audience;
  shadow?: CheckedShadow | false;
  metrics?: Record<string, CheckedMetric>;
  guardrails?: CheckedGuardrail[];
  ramp?: CheckedRampStage[];
  rampStage?: number;
  analysis?: CheckedAnalysis;
  controlKey?: string;
  trials?: Record<string, string>;
}

const POLICIES = ['throw', 'control', 'any'] as const;
const keysSchema = z.array(nameSchema);

const errorPolicySchema: z.ZodType<ErrorPolicy> = z
  .unknown()
  .transform((input, context) => {
    if (Array.isArray(input)) return checkWith(keysSchema, input, context);
    const policy = findWord(input, POLICIES);
    if (policy !== undefined) return policy;
    const hint = suggest(typeof input === 'string' ? input : '', POLICIES);
    context.addIssue(`unknown policy. ${hint} To fall back to certain trials, give a list of their keys`);
    return z.NEVER;
  })
  .meta({
    anyOf: [
      { enum: [...POLICIES] },
      { type: 'string', pattern: anyCasePattern(POLICIES) },
      { type: 'array', items: { type: ['string', 'integer'] } },
    ],
  });

const trialSourceSchema = z
  .string("expected a provider's name, or plugin:<id>/<alias>")
  .trim()
  .regex(TRIAL_SOURCE, "expected a provider's name, or plugin:<id>/<alias>");

function textSchema(longest: number): z.ZodString {
  return z.string('expected text').trim().max(longest, `expected at most ${longest} characters`);
}

function codeOnly<Callback>(inCode: boolean): z.ZodOptional<z.ZodType<Callback>> {
  const refusal = z.never('this takes a function, so it can only be set in code');
  return (inCode ? functionSchema<Callback>() : refusal).optional();
}

export function shadowOptionsSchema(inCode: boolean): z.ZodType<CheckedShadow> {
  return optionsObject({
    sample: fractionSchema.default(1),
    compare: codeOnly<CheckedShadow['compare']>(inCode),
    timeout: timerSchema
      .refine((limit) => limit > 0, 'expected more than 0')
      .meta(DURATION_META)
      .default(5000),
    concurrency: countSchema(1).default(100),
  });
}

function shadowSchema(inCode: boolean): z.ZodType<CheckedShadow | false> {
  const options = shadowOptionsSchema(inCode);
  return z
    .unknown()
    .transform(
      (input, context) => input !== false && checkWith(options, input === true ? {} : input, context),
    )
    .meta({ $ref: '#/definitions/shadow' });
}

function schemaOfSettings(inCode: boolean): z.ZodType<CheckedSettings> {
  return optionsObject({
    description: textSchema(2000).optional().describe('What the experiment is for.'),
    owner: textSchema(200).optional().describe('Whom to ask about it.'),
    select: selectSchema.optional().describe('How the trial is chosen. Without it, always the control.'),
    onError: errorPolicySchema
      .optional()
      .describe("What follows a trial's error: throw, control, any, or keys to try."),
    activeFrom: dateSchema.optional().describe('Before this moment every call gets the control.'),
    activeUntil: dateSchema.optional().describe('From this moment on every call gets the control.'),
    activeWhen: codeOnly<ActiveWhen>(inCode),
    audience: audienceSchema(inCode)
      .optional()
      .describe("Who may enter: a MongoDB-style query on the context's attributes."),
    shadow: shadowSchema(inCode).optional().describe('The control answers, while the trials run beside it.'),
    metrics: metricsSchema.optional().describe('What is compared per user, besides errors and latency.'),
    guardrails: z
      .array(guardrailSchema)
      .optional()
      .describe('Harm that rolls the experiment back, or pauses it.'),
    ramp: rampSchema.optional().describe('The stages of a gradual roll-out.'),
    rampStage: countSchema(0)
      .optional()
      .describe('The stage that the ramp has reached, from 1. The ramp stores it.'),
    analysis: analysisSchema.optional().describe('How results are tested.'),
    controlKey: nameSchema.optional().describe("The control's key, if not 'control'."),
    trials: recordOf(trialSourceSchema)
      .optional()
      .describe("Further trials by key: a provider's name, or plugin:<id>/<alias>."),
  })
    .superRefine(({ activeFrom, activeUntil }, context) => {
      if (activeFrom === undefined || activeUntil === undefined || activeFrom < activeUntil) return;
      const message = `the experiment would never run. Make it later than activeFrom, ${activeFrom}`;
      context.addIssue({ code: 'custom', path: ['activeUntil'], message });
    })
    .transform((settings) =>
      Object.fromEntries(Object.entries(settings).filter(([, value]) => value !== undefined)),
    );
}

/** Settings as plain data: for files and stored versions. */
export const settingsSchema = schemaOfSettings(false);

/** Settings in code, which may also have `activeWhen` and `shadow.compare`. */
export const codeSettingsSchema = schemaOfSettings(true);
