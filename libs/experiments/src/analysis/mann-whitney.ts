import { checkArgument } from './arguments.js';
import { twoSidedP } from './distributions.js';
import { valuesSchema } from './summarize.js';

/** The result of `mannWhitney`. */
export interface RankTest {
  /** The pairs in which the trial's value is the higher one. A tie counts half. */
  u: number;
  /** The chance that a user of the trial has a higher value than one of the control. */
  superiority: number;
  p: number;
}

/**
 * Compares one value per user by rank, which is robust to outliers. For a sample size fixed in advance. `p` is
 * two-sided, from the normal approximation with corrections for ties and continuity.
 */
export function mannWhitney(control: readonly number[], trial: readonly number[]): RankTest {
  const a = Float64Array.from(checkArgument(valuesSchema, control, 'mannWhitney: control')).sort();
  const b = Float64Array.from(checkArgument(valuesSchema, trial, 'mannWhitney: trial')).sort();
  const pairs = a.length * b.length;
  if (pairs === 0) return { u: 0, superiority: 0.5, p: 1 };

  let u = 0;
  let ties = 0;
  for (let i = 0, j = 0; i < a.length || j < b.length;) {
    const value = Math.min(a[i] ?? Infinity, b[j] ?? Infinity);
    const [lowerInA, lowerInB] = [i, j];
    while (a[i] === value) i++;
    while (b[j] === value) j++;
    u += ((j - lowerInB) * (lowerInA + i)) / 2;
    const tied = i - lowerInA + j - lowerInB;
    ties += tied ** 3 - tied;
  }
  const n = a.length + b.length;
  const variance = (pairs / 12) * (n + 1 - ties / (n * (n - 1)));
  const distance = Math.abs(u - pairs / 2) - 0.5;
  return { u, superiority: u / pairs, p: distance > 0 ? twoSidedP(distance / Math.sqrt(variance)) : 1 };
}
