import { z } from 'zod';
import { checkArgument } from './arguments.js';

const pValuesSchema = z.array(z.number().min(0).max(1), 'expected a list of p-values');

function ascendingOrder(pValues: readonly number[], caller: string): number[] {
  checkArgument(pValuesSchema, pValues, `${caller}: pValues`);
  return [...pValues.keys()].sort((a, b) => pValues[a]! - pValues[b]!);
}

/** Adjusts p-values, in the order given, so that alpha limits the chance of any false positive among them. */
export function holm(pValues: readonly number[]): number[] {
  const order = ascendingOrder(pValues, 'holm');
  const adjusted = [...pValues];
  let highest = 0;
  for (const [rank, index] of order.entries()) {
    highest = Math.max(highest, pValues[index]! * (order.length - rank));
    adjusted[index] = Math.min(1, highest);
  }
  return adjusted;
}

/** Adjusts p-values, in the order given, so that alpha limits the false discovery rate. */
export function benjaminiHochberg(pValues: readonly number[]): number[] {
  const order = ascendingOrder(pValues, 'benjaminiHochberg');
  const adjusted = [...pValues];
  let lowest = 1;
  for (const [rank, index] of [...order.entries()].reverse()) {
    lowest = Math.min(lowest, (pValues[index]! * order.length) / (rank + 1));
    adjusted[index] = lowest;
  }
  return adjusted;
}
