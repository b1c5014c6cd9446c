import { inspect } from 'node:util';
import { z } from 'zod';
import { WeavingError } from '../errors/weaving.error.js';
import { suggest } from './suggest.js';

type Path = ReadonlyArray<PropertyKey | { readonly key: PropertyKey }>;

interface Issue {
  readonly message: string;
  readonly path?: Path | undefined;
}

type ValidationResult<Checked> =
  { readonly value: Checked; readonly issues?: undefined } | { readonly issues: readonly Issue[] };

/** Any Standard Schema (zod, valibot, arktype), an object with `parse`, or a function that throws. */
export type OptionsSchema<Checked> =
  | {
      readonly '~standard': {
        validate(value: unknown): ValidationResult<Checked> | Promise<ValidationResult<Checked>>;
      };
    }
  | { parse(value: unknown): Checked }
  | ((value: never) => Checked);

/** A strict object schema whose error for an unknown key suggests the known ones. */
export function optionsObject<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  return z.strictObject(shape, {
    error(issue) {
      const known = Object.keys(shape);
      if (issue.code !== 'unrecognized_keys')
        return `expected an object with options from: ${known.join(', ')}`;
      return issue.keys.map((key) => `unknown option '${key}'. ${suggest(key, known)}`).join(' ');
    },
  });
}

/** A schema for an option that is a function. Unlike `z.function()`, it returns the same function. */
export function functionSchema<Callback>(): z.ZodType<Callback, Callback> {
  return z.custom<Callback>((value) => typeof value === 'function', 'expected a function');
}

function describeIssue({ message, path = [] }: Issue, input: unknown): string {
  const keys = path.map((step) => (typeof step === 'object' ? step.key : step));
  // An issue with an object as a whole, such as an unknown key, names what it is about.
  if (keys.length === 0 && typeof input === 'object' && input !== null) return message;
  const value = keys.reduce<unknown>((parent, key) => (parent as Record<PropertyKey, unknown>)?.[key], input);
  const shown =
    typeof value === 'function'
      ? 'a function'
      : inspect(value, { depth: 1, maxStringLength: 80, maxArrayLength: 8, breakLength: Infinity });
  return keys.length === 0
    ? `got ${shown}: ${message}`
    : `${keys.map(String).join('.')} is ${shown}: ${message}`;
}

/** `instanceof` would also take the schemas of the app's zod, which may be async. */
function isOwnSchema(schema: object): schema is z.ZodType {
  return [z.ZodObject, z.ZodLazy, z.ZodPipe].some((type) => schema.constructor === type);
}

function validate<Checked>(schema: OptionsSchema<Checked>, input: unknown): ValidationResult<Checked> {
  try {
    if (!('~standard' in schema)) {
      return { value: typeof schema === 'function' ? schema(input as never) : schema.parse(input) };
    }
    // zod would compile an object's schema first, which takes longer than the few checks that a boot makes with it.
    if (isOwnSchema(schema)) {
      const { data, error } = schema.safeParse(input, { jitless: true });
      return error ?? { value: data as Checked };
    }
    const result = schema['~standard'].validate(input);
    return 'then' in result
      ? { issues: [{ message: 'the schema is async; use a synchronous one' }] }
      : result;
  } catch (error) {
    return { issues: [{ message: (error as Error | undefined)?.message ?? String(error) }] };
  }
}

/**
 * Returns the validated options, or throws an error that names each invalid option, its value and what is allowed.
 * @param subject Whose options these are, such as `AopModule.forRoot()`.
 */
export function checkOptions<Checked>(
  subject: string,
  schema: OptionsSchema<Checked>,
  input: unknown,
): Checked {
  const result = validate(schema, input);
  if (result.issues === undefined) return result.value;
  const problems = result.issues.map((issue) => `\n  - ${describeIssue(issue, input)}`);
  throw new WeavingError(`${subject} has bad options:${problems.join('')}`);
}
