import type { Comparison } from '../data/types.js';

const whole = new Intl.NumberFormat('en', { maximumFractionDigits: 0 });
const precise = new Intl.NumberFormat('en', { maximumSignificantDigits: 3 });
const UNITS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['min', 60_000],
  ['s', 1000],
] as const;

export function number(value: number): string {
  return (Math.abs(value) >= 100 ? whole : precise).format(value || 0).replace('-', '−');
}

export function percent(fraction: number): string {
  return `${number(fraction * 100)}%`;
}

export function signed(value: number, format: (value: number) => string): string {
  return `${value > 0 ? '+' : ''}${format(value)}`;
}

export function plural(count: number, noun: string): string {
  return `${number(count)} ${noun}${count === 1 ? '' : 's'}`;
}

export function duration(milliseconds: number): string {
  const [unit, size] = UNITS.find(([, each]) => Math.abs(milliseconds) >= each) ?? ['ms', 1];
  return `${number(milliseconds / size)} ${unit}`;
}

export function ago(time: string): string {
  const passed = Date.now() - Date.parse(time);
  const [unit, size] = UNITS.find(([, each]) => passed >= each) ?? [];
  return size === undefined ? 'just now' : `${Math.floor(passed / size)} ${unit} ago`;
}

export function moment(time: string | number): string {
  return new Date(time).toLocaleString(undefined, { dateStyle: 'medium', timeStyle: 'medium' });
}

/** `PendingApproval` becomes `Pending approval`. */
export function words(name: string): string {
  return name
    .replace(/\B[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`)
    .replace(/^./, (first) => first.toUpperCase());
}

export interface Units {
  mean(this: void, value: number): string;
  /** A difference of two shares is in percentage points. */
  difference(this: void, value: number): string;
}

export function unitsOf(type: Comparison['type'] | undefined): Units {
  if (type === 'binary' || type === 'rate')
    return { mean: percent, difference: (value) => `${number(value * 100)} pp` };
  const format = type === 'duration' ? (value: number): string => `${number(value)} ms` : number;
  return { mean: format, difference: format };
}

/** JSON has `null` for a side without a bound. */
export function range([low, high]: readonly (number | null)[], format: (value: number) => string): string {
  if (low == null || high == null) return 'no interval';
  return low === high ? 'no variation yet' : `${signed(low, format)} to ${signed(high, format)}`;
}
