import { suggest } from 'nestjs-weft/toolkit';
import { z } from 'zod';

/** A number, or a number as a string. */
export type Numeric = number | `${number}`;
/** A number from 0 to 100, or text such as `'25%'`. */
export type Percentage = Numeric | `${number}%`;
/** A number from 0 to 1, or text such as `'25%'`. */
export type Fraction = Numeric | `${number}%`;

// A comma is left out on purpose: 1,500 is one and a half in half of the world.
const NUMERAL = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;
const NUMERAL_PATTERN = String.raw`^\s*\+?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?\s*`;
// zod drops this key from a record, so it travels under another name.
const PROTO = '__proto__';
const PROTO_IN_TRANSIT = '\0__proto__';

export function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]';
}

export function isPercentText(value: unknown): value is string {
  return typeof value === 'string' && value.trimEnd().endsWith('%');
}

/** Gives NaN for whatever is neither a number nor a quoted one. */
export function toNumber(value: unknown): number {
  if (typeof value === 'number') return value;
  return typeof value === 'string' && NUMERAL.test(value.trim()) ? Number(value) : NaN;
}

function toPercent(value: unknown): number {
  return toNumber(isPercentText(value) ? value.trimEnd().slice(0, -1) : value);
}

export function toFraction(value: unknown): number {
  return isPercentText(value) ? toPercent(value) / 100 : toNumber(value);
}

interface Range {
  readonly maximum?: number;
  readonly minimum?: number;
  readonly integer?: boolean;
}

function numeric(read: (value: unknown) => number, range: Range, expected: string): z.ZodType<number> {
  const { minimum = 0, maximum, integer = false } = range;
  const fits = (value: number): boolean =>
    value >= minimum && value <= (maximum ?? Number.MAX_SAFE_INTEGER) && (!integer || value % 1 === 0);
  const pattern = `${NUMERAL_PATTERN}${read === toNumber ? '' : String.raw`%?\s*`}$`;
  return z
    .custom((value) => fits(read(value)), `expected ${expected}`)
    .transform(read)
    .meta({
      anyOf: [
        { type: integer ? 'integer' : 'number', minimum, maximum },
        { type: 'string', pattern },
      ],
    });
}

export const percentSchema = numeric(toPercent, { maximum: 100 }, "0 to 100 percent, such as 12.5 or '25%'");
export const fractionSchema = numeric(toFraction, { maximum: 1 }, "0 to 1, or a percentage such as '25%'");
export const weightSchema = numeric(toPercent, {}, "a weight of 0 or more, such as 1, 0.5 or '25%'");

export function countSchema(minimum: number): z.ZodType<number> {
  return numeric(toNumber, { minimum, integer: true }, `a whole number of ${minimum} or more`);
}

/** A name or a key. YAML reads an unquoted `2` as a number, which still names the same thing. */
export const nameSchema: z.ZodType<string> = z
  .custom<string | number>(
    (value) => (typeof value === 'string' && value.trim() !== '') || Number.isSafeInteger(value),
    'expected a name; put it in quotes if it looks like anything but text',
  )
  .transform(String)
  .meta({ anyOf: [{ type: 'string', minLength: 1 }, { type: 'integer' }] });

/** The word among `words` that `value` is, letter case and surrounding spaces aside. */
export function findWord<Word extends string>(value: unknown, words: readonly Word[]): Word | undefined {
  const typed = typeof value === 'string' ? value.normalize('NFKC').trim().toLowerCase() : undefined;
  return words.find((word) => word.toLowerCase() === typed);
}

/** A JSON Schema pattern for these words in any letter case, for which patterns have no flag. */
export function anyCasePattern(words: readonly string[]): string {
  return `^(${words.map(inAnyCase).join('|')})$`;
}

export function inAnyCase(word: string): string {
  return word.replace(/[a-z]/gi, (letter) => `[${letter.toLowerCase()}${letter.toUpperCase()}]`);
}

/** One of some words, in any letter case. */
export function wordSchema<const Word extends string>(words: readonly Word[]): z.ZodType<Word> {
  return z
    .custom((value) => findWord(value, words) !== undefined, {
      error: ({ input }) => `not a known value. ${suggest(typeof input === 'string' ? input : '', words)}`,
    })
    .transform((value) => findWord(value, words)!)
    .meta({ anyOf: [{ enum: [...words] }, { type: 'string', pattern: anyCasePattern(words) }] });
}

/** True or false, which a file may also quote. */
export const switchSchema: z.ZodType<boolean> = z
  .custom(
    (value) => typeof value === 'boolean' || findWord(value, ['true', 'false']),
    'expected true or false',
  )
  .transform((value) => value === true || findWord(value, ['true']) !== undefined)
  .meta({ anyOf: [{ type: 'boolean' }, { type: 'string', pattern: anyCasePattern(['true', 'false']) }] });

/** An object whose keys are the user's own names. */
export function recordOf<Value>(values: z.ZodType<Value>): z.ZodType<Record<string, Value>> {
  const rename = <Input>(input: Input, from: string, to: string): Input =>
    isRecord(input) && Object.hasOwn(input, from)
      ? (Object.fromEntries(Object.entries(input).map(([k, v]) => [k === from ? to : k, v])) as Input)
      : input;
  const record = z.record(z.string().min(1), values, {
    error: (issue) => (issue.code === 'invalid_key' ? 'a name cannot be empty' : 'expected values by name'),
  });
  return z
    .preprocess((input) => rename(input, PROTO, PROTO_IN_TRANSIT), record)
    .transform((checked) => rename(checked, PROTO_IN_TRANSIT, PROTO));
}

/** Checks a value with a schema that was picked inside a transform, and reports its issues there. */
export function checkWith<Checked>(
  schema: z.ZodType<Checked>,
  input: unknown,
  context: z.RefinementCtx,
): Checked {
  const result = schema.safeParse(input);
  for (const issue of result.error?.issues ?? []) context.addIssue({ ...issue, continue: false });
  return result.success ? result.data : z.NEVER;
}
