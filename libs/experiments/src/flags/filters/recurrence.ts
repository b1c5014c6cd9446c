import { z } from 'zod';
import { momentSchema, type Moment } from '../../definition/moment.js';
import { countSchema, wordSchema } from '../../definition/values.js';
import { eitherSpelling } from '../spelling.js';

const DAY = 86_400_000;
const DAYS = ['Sunday', 'Monday', 'Tuesday', 'Wednesday', 'Thursday', 'Friday', 'Saturday'];
const daySchema = wordSchema(DAYS).transform((day) => DAYS.indexOf(day));

export const recurrenceSchema = eitherSpelling({
  Pattern: eitherSpelling({
    Type: wordSchema(['Daily', 'Weekly']),
    Interval: countSchema(1).default(1),
    DaysOfWeek: z.array(daySchema).default([]),
    FirstDayOfWeek: daySchema.default(0),
  }),
  Range: eitherSpelling({
    Type: wordSchema(['NoEnd', 'EndDate', 'Numbered']),
    EndDate: momentSchema.optional(),
    NumberOfOccurrences: countSchema(1).optional(),
  }),
});

type Recurrence = z.output<typeof recurrenceSchema>;

/** Occurrences begin at `origin + n × length + offset`, from the offset at index `first` of cycle 0 on. */
interface Cycle {
  readonly origin: number;
  readonly length: number;
  readonly offsets: readonly number[];
  readonly first: number;
}

function cycleOf(start: Moment, pattern: Recurrence['Pattern']): Cycle | undefined {
  const { Type, Interval, DaysOfWeek, FirstDayOfWeek } = pattern;
  if (Type === 'Daily') return { origin: start.time, length: Interval * DAY, offsets: [0], first: 0 };
  // .NET names the days in Start's own time zone, and Microsoft's JavaScript library names them in UTC.
  const startDay = [start.offset, 0]
    .map((offset) => new Date(start.time + offset).getUTCDay())
    .find((day) => DaysOfWeek.includes(day));
  if (startDay === undefined) return undefined;
  const offsetOf = (day: number): number => ((day - FirstDayOfWeek + 7) % 7) * DAY;
  const offsets = [...new Set(DaysOfWeek)].map(offsetOf).sort((a, b) => a - b);
  const origin = start.time - offsetOf(startDay);
  return { origin, length: Interval * 7 * DAY, offsets, first: offsets.indexOf(offsetOf(startDay)) };
}

/** Gives the test of whether a time lies in an occurrence, or the reason why the window cannot recur. */
export function compileRecurrence(
  start: Moment,
  duration: number,
  { Pattern, Range }: Recurrence,
): ((time: number) => boolean) | string {
  const cycle = cycleOf(start, Pattern);
  if (cycle === undefined) return 'Start must fall on one of DaysOfWeek';
  const { origin, length, offsets, first } = cycle;
  const gaps = offsets.map((offset, index) => (offsets[index + 1] ?? offsets[0]! + length) - offset);
  if (duration > Math.min(...gaps)) return 'the window must end before its next occurrence starts';
  const lastStart = (Range.Type === 'EndDate' ? Range.EndDate?.time : undefined) ?? Infinity;
  const most = (Range.Type === 'Numbered' ? Range.NumberOfOccurrences : undefined) ?? Infinity;
  if (lastStart < start.time) return 'EndDate must not be before Start';

  return (time) => {
    if (time < start.time) return false;
    const cycles = Math.floor((time - origin) / length);
    const intoCycle = time - origin - cycles * length;
    // Before a cycle's first occurrence this is -1, which counts back to the previous cycle's last.
    const index = cycles * offsets.length + offsets.findLastIndex((offset) => offset <= intoCycle);
    const began = origin + Math.floor(index / offsets.length) * length + offsets[index % offsets.length]!;
    return time < began + duration && began <= lastStart && index - first < most;
  };
}
