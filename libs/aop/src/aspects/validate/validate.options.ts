import { z } from 'zod';
import { optionsObject } from '../../toolkit/index.js';

/** One problem, as a schema library reports it. */
export interface SchemaIssue {
  readonly message: string;
  readonly path?: ReadonlyArray<PropertyKey | { readonly key: PropertyKey }> | undefined;
}

export type SchemaResult =
  { readonly value: unknown; readonly issues?: undefined } | { readonly issues: readonly SchemaIssue[] };

/** A schema of any library that follows Standard Schema, such as Zod, Valibot or ArkType. */
export interface StandardSchema {
  /** The property that Standard Schema defines. */
  readonly '~standard': {
    readonly vendor?: string;
    validate(value: unknown): SchemaResult | PromiseLike<SchemaResult>;
  };
}

/** The options of `@Validate`. At least one schema is required. */
export interface ValidateOptions {
  /** A schema for each argument, in order. `undefined` skips one. The method gets the parsed values. */
  args?: ReadonlyArray<StandardSchema | undefined>;
  /** A schema for the result, or for each item of a stream. The caller gets the parsed value. */
  result?: StandardSchema;
}

export function isStandardSchema(value: unknown): value is StandardSchema {
  return typeof (value as Partial<StandardSchema> | null | undefined)?.['~standard']?.validate === 'function';
}

const schemaSchema = z.custom<StandardSchema>(
  isStandardSchema,
  'expected a Standard Schema, such as one of Zod, Valibot or ArkType. If it is one, look for an import cycle',
);

// A `result` that is written but `undefined`, as after an import cycle, must not pass as no schema.
export const validateOptionsSchema = z.lazy(() =>
  optionsObject({
    args: z.array(schemaSchema.optional(), 'expected a list, with a schema for each argument').default([]),
    result: schemaSchema.exactOptional(),
  }).refine(
    ({ args, result }) => result !== undefined || args.some((schema) => schema !== undefined),
    'give it a schema: @Validate(schema) or @Validate({ args, result }). If it has one, look for an import cycle',
  ),
);

export type CheckedValidateOptions = z.output<typeof validateOptionsSchema>;
