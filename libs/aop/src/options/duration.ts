import { z } from 'zod';

type DurationText = `${number}${'ms' | 's' | 'm' | 'h' | 'd'}`;

/** Those of the texts that are literals and no duration. `string`, `any` and a pattern might be one. */
type NoDuration<Text extends string> = Text extends `${infer Trimmed}${' ' | '\t' | '\n'}`
  ? NoDuration<Trimmed>
  : Record<never, never> extends Record<Text, true>
    ? never
    : Text extends DurationText
      ? never
      : Text;

/** `Good`, unless one of the literals in `Text` is no duration. */
export type IfDurations<Text extends string, Good, Bad> = [NoDuration<Text>] extends [never] ? Good : Bad;

/**
 * Milliseconds, or a string with a unit: `'250ms'`, `'30s'`, `'5m'`, `'1h'`, `'7d'`.
 * @typeParam Text Do not set it. The compiler infers it from string literals, and rejects `'2 sec'`. Any other `string`
 * is checked at startup.
 */
export type Duration<Text extends string = never> = IfDurations<
  Text,
  number | string,
  // The first branch is never taken. It is there to infer from, and a template infers from literals alone.
  [Text] extends [never] ? `${Text}` : number | DurationText
>;

const MILLISECONDS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const EXPECTED = "expected milliseconds, or text with a unit such as '250ms', '30s', '5m', '1h' or '7d'";
// Node runs a timer with a longer delay at once.
const LONGEST_TIMER = 2 ** 31 - 1;

function toMilliseconds(value: unknown): number {
  if (typeof value === 'number') return value;
  const match = typeof value === 'string' ? /^(\d+(?:\.\d+)?) ?(ms|s|m|h|d)$/.exec(value.trim()) : null;
  return match === null ? NaN : Number(match[1]) * MILLISECONDS[match[2]!]!;
}

/** Validates a {@link Duration} of zero or more, and returns milliseconds. */
export const durationSchema: z.ZodType<number, Duration> = z
  .custom<Duration>((value) => toMilliseconds(value) >= 0 && toMilliseconds(value) < Infinity, EXPECTED)
  .transform(toMilliseconds);

/** Like {@link durationSchema}, but the duration must not exceed the longest delay of a timer. */
export const timerSchema: z.ZodType<number, Duration> = durationSchema.refine(
  (milliseconds) => milliseconds <= LONGEST_TIMER,
  'expected at most 24 days',
);
