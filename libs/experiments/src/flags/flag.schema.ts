import { z } from 'zod';
import {
  checkWith,
  isRecord,
  nameSchema,
  percentSchema,
  switchSchema,
  wordSchema,
} from '../definition/values.js';
import { eitherSpelling } from './spelling.js';

const FILTER_REFERENCE = { $ref: '#/definitions/filter' };

export const namesSchema: z.ZodType<ReadonlySet<string>> = z
  .array(z.union([z.string(), nameSchema], 'expected a name'))
  .default([])
  .transform((names) => new Set(names));

const objectSchema = z
  .custom<Record<string, unknown>>(isRecord, 'expected an object')
  .meta({ type: 'object' })
  .default({});

const requirementSchema = wordSchema(['Any', 'All']).default('Any');

export const filterSchema = eitherSpelling({ name: nameSchema, parameters: objectSchema });

const filtersSchema = z.array(filterSchema).meta({ items: FILTER_REFERENCE }).default([]);

const variantSchema = eitherSpelling({
  name: nameSchema,
  configuration_value: z.unknown().optional(),
  status_override: wordSchema(['None', 'Enabled', 'Disabled']).default('None'),
});

const rangeSchema = eitherSpelling({ variant: nameSchema, from: percentSchema, to: percentSchema }).refine(
  ({ from, to }) => from <= to,
  "'from' must not be above 'to'",
);

const allocationSchema = eitherSpelling({
  default_when_enabled: nameSchema.optional(),
  default_when_disabled: nameSchema.optional(),
  user: z.array(eitherSpelling({ variant: nameSchema, users: namesSchema })).default([]),
  group: z.array(eitherSpelling({ variant: nameSchema, groups: namesSchema })).default([]),
  percentile: z.array(rangeSchema).default([]),
  seed: z.union([z.string(), nameSchema], 'expected text').optional(),
});

const telemetrySchema = eitherSpelling({ enabled: switchSchema.default(false), metadata: objectSchema });

const inBothSpellings = {
  description: z.unknown().optional(),
  display_name: z.unknown().optional(),
  telemetry: telemetrySchema.prefault({}),
  variants: z.array(variantSchema).default([]),
  allocation: allocationSchema.prefault({}),
};

/** A flag, whichever way it was spelled. */
export interface FlagDefinition {
  readonly enabled: boolean;
  readonly requirement: 'Any' | 'All';
  readonly filters: z.output<typeof filtersSchema>;
  /** Where the filters stand in the flag as it was written. */
  readonly filtersPath: readonly string[];
  readonly variants: readonly z.output<typeof variantSchema>[];
  readonly allocation: z.output<typeof allocationSchema>;
  readonly telemetry: z.output<typeof telemetrySchema>;
}

/** An entry of `feature_management.feature_flags`. */
export const listedFlagSchema: z.ZodType<FlagDefinition> = eitherSpelling({
  id: nameSchema,
  enabled: switchSchema.default(false),
  conditions: eitherSpelling({ requirement_type: requirementSchema, client_filters: filtersSchema }).prefault(
    {},
  ),
  ...inBothSpellings,
}).transform(({ enabled, conditions, ...rest }) => ({
  enabled,
  requirement: conditions.requirement_type,
  filters: conditions.client_filters,
  filtersPath: ['conditions', 'client_filters'],
  ...rest,
}));

const enabledForSchema = z
  .unknown()
  .transform((input, context) => {
    return Array.isArray(input)
      ? checkWith(filtersSchema, input, context)
      : checkWith(switchSchema, input, context);
  })
  .meta({ type: ['array', 'boolean', 'string'], items: FILTER_REFERENCE });

export const dotnetFlagSchema = eitherSpelling({
  EnabledFor: enabledForSchema.default(false),
  RequirementType: requirementSchema,
  Status: wordSchema(['Conditional', 'Disabled']).default('Conditional'),
  ...inBothSpellings,
}).transform(({ EnabledFor, RequirementType, Status, ...rest }): FlagDefinition => {
  const filters = Array.isArray(EnabledFor) ? EnabledFor : [];
  // In this spelling a flag without filters is off.
  const enabled = Status !== 'Disabled' && (EnabledFor === true || filters.length > 0);
  return {
    enabled,
    requirement: RequirementType,
    filters,
    filtersPath: ['EnabledFor'],
    ...rest,
  };
});

/** A value under .NET's `FeatureManagement`: true, false, or an object with `EnabledFor`. */
export const namedFlagSchema: z.ZodType<FlagDefinition> = z.unknown().transform((input, context) => {
  const flag = isRecord(input) ? input : { EnabledFor: checkWith(switchSchema, input, context) === true };
  return checkWith(dotnetFlagSchema, flag, context);
});
