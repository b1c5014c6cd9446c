import { z } from 'zod';

export const WEEKDAYS = ['Mon', 'Tue', 'Wed', 'Thu', 'Fri', 'Sat', 'Sun'] as const;
export type Weekday = (typeof WEEKDAYS)[number];

export interface TimeWindow {
  start: string;
  end: string;
  timeZone: string;
  days?: readonly Weekday[];
}

function wallClock(moment: Date, timeZone: string): { day: number; time: string } {
  const style = { weekday: 'short', hour: '2-digit', minute: '2-digit', hourCycle: 'h23' } as const;
  const parts = new Intl.DateTimeFormat('en-US', { ...style, timeZone }).formatToParts(moment);
  const { weekday, hour, minute } = Object.fromEntries(parts.map(({ type, value }) => [type, value]));
  return { day: WEEKDAYS.indexOf(weekday as Weekday), time: `${hour}:${minute}` };
}

function isTimeZone(name: string): boolean {
  try {
    wallClock(new Date(0), name);
    return true;
  } catch {
    return false;
  }
}

export const clockTimeSchema = z
  .string()
  .regex(/^(([01]\d|2[0-3]):[0-5]\d|24:00)$/, "expected a time such as '09:30'");
export const timeZoneSchema = z.string().refine(isTimeZone, "expected a time zone such as 'Europe/Berlin'");

export function isOpen({ start, end, timeZone, days = WEEKDAYS }: TimeWindow, moment: Date): boolean {
  const { day, time } = wallClock(moment, timeZone);
  const opensOn = (index: number): boolean => days.includes(WEEKDAYS.at(index)!);
  if (start < end) return time >= start && time < end && opensOn(day);
  // The hours after midnight belong to the window of the day before.
  return (time >= start && opensOn(day)) || (time < end && opensOn(day - 1));
}
