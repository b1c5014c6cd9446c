import { types } from 'node:util';
import { z } from 'zod';

/** A moment in time, with the UTC offset in which it was written. */
export interface Moment {
  readonly time: number;
  readonly offset: number;
}

const MONTHS = 'january february march april may june july august september october november december';
const CLOCK = String.raw`(?:(?:T|,? +)(?<hour>\d{1,2}):(?<minute>\d\d)(?::(?<second>\d\d(?:[.,]\d+)?))? ?(?<zone>Z|(?:UTC?|GMT)?[+-]\d\d(?::?\d\d)?|UTC?|GMT)?)?`;
const WEEKDAY = '(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?';
// Only forms that cannot be read in two ways: the year comes first, or the month is a word.
const FORMS = [
  String.raw`(?<year>\d{4})[-/.](?<month>\d{1,2})[-/.](?<day>\d{1,2})`,
  String.raw`${WEEKDAY}(?<day>\d{1,2})[ -](?<month>[a-z]{3,9})[ -](?<year>\d{4})`,
  String.raw`${WEEKDAY}(?<month>[a-z]{3,9}) (?<day>\d{1,2}),? (?<year>\d{4})`,
].map((date) => new RegExp(`^${date}${CLOCK}$`, 'i'));
const CURE = "Write it as year-month-day, such as '2030-01-31' or '2030-01-31T09:00:00Z'";

function monthIndex(month: string): number {
  if (/^\d/.test(month)) return Number(month) - 1;
  return MONTHS.split(' ').findIndex((name) => name.startsWith(month.toLowerCase()));
}

function zoneOffset(zone = ''): number {
  const [, sign, hours = 0, minutes = 0] = /([+-])(\d\d):?(\d\d)?/.exec(zone) ?? [];
  if (Number(hours) > 14 || Number(minutes) > 59) return NaN;
  return (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * 60_000;
}

/** Gives the moment, or the reason why the value is none. A date alone is its midnight in UTC. */
function readMoment(value: unknown): Moment | string {
  if (types.isDate(value) && !Number.isNaN(value.getTime())) return { time: value.getTime(), offset: 0 };
  const text = typeof value === 'string' ? value.trim().replace(/\s/g, ' ') : '';
  const parts = FORMS.map((form) => form.exec(text)?.groups).find((groups) => groups !== undefined);
  if (parts === undefined) {
    const ambiguous = /^\d{1,2}[-/.]\d{1,2}[-/.]\d{2}/.test(text);
    return ambiguous
      ? `this form of date is ambiguous, since some put the day first and some the month. ${CURE}`
      : `expected a date. ${CURE}`;
  }
  if (parts.hour !== undefined && parts.zone === undefined) {
    return "this time is ambiguous without a time zone. End it with 'Z' for UTC, or an offset such as '+02:00'";
  }
  const [month, offset] = [monthIndex(parts.month!), zoneOffset(parts.zone)];
  const [hour, minute] = [Number(parts.hour ?? 0), Number(parts.minute ?? 0)];
  const second = Number(parts.second?.replace(',', '.') ?? 0);
  const day = new Date(0);
  day.setUTCFullYear(Number(parts.year), month, Number(parts.day));
  if (day.getUTCMonth() !== month || hour > 23 || minute > 59 || second >= 60 || Number.isNaN(offset)) {
    return `there is no such date or time. ${CURE}`;
  }
  return { time: day.getTime() + (hour * 60 + minute) * 60_000 + Math.round(second * 1000) - offset, offset };
}

export const momentSchema: z.ZodType<Moment> = z
  .custom((value) => typeof readMoment(value) !== 'string', {
    error: ({ input }) => readMoment(input) as string,
  })
  .transform((value) => readMoment(value) as Moment)
  .meta({ type: 'string', pattern: String.raw`^\s*\d{4}[-/.]\d|[A-Za-z]{3}.*\d{4}` });

/** Checks a date, and gives it as ISO 8601 text in UTC. */
export const dateSchema: z.ZodType<string> = momentSchema.transform(({ time }) =>
  new Date(time).toISOString(),
);
