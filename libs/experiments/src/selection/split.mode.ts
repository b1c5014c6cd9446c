import type { CheckedSplitSelect } from '../definition/select.js';
import type { Mode } from './selector.js';

// GrowthBook's hash version 2, so that both put a user in the same arm. It is frozen.

const FNV_OFFSET = 0x811c9dc5 | 0;
const FNV_PRIME = 0x01000193;

/** 32-bit FNV-1a over UTF-16 code units. `state` carries on from the hash of a prefix. */
function fnv(text: string, state = FNV_OFFSET): number {
  for (let index = 0; index < text.length; index++)
    state = Math.imul(state ^ text.charCodeAt(index), FNV_PRIME);
  return state;
}

/** The hash of a number's decimal digits, without making their text. */
function fnvOfDecimal(value: number): number {
  let state = FNV_OFFSET;
  let place = 1e9;
  while (place > value && place > 1) place /= 10;
  for (; place >= 1; place /= 10) {
    const digit = Math.floor(value / place);
    value -= digit * place;
    state = Math.imul(state ^ (48 + digit), FNV_PRIME);
  }
  return state;
}

/** Gives the place of an identity in [0, 1), for one seed. */
export function splitHash(seed: string): (identity: string) => number {
  const seeded = fnv(seed);
  return (identity) => ((fnvOfDecimal(fnv(identity, seeded) >>> 0) >>> 0) % 10_000) / 10_000;
}

export function inNamespace(identity: string, [name, low, high]: readonly [string, number, number]): boolean {
  const place = ((fnv(name, fnv('__', fnv(identity))) >>> 0) % 1000) / 1000;
  return place >= low && place < high;
}

/** Each arm starts where it would at full traffic, so raising `coverage` moves nobody between arms. */
export function armRanges(weights: readonly number[], coverage: number): Array<[number, number]> {
  const total = weights.reduce((sum, weight) => sum + weight, 0);
  // Weights that add up to 1 but for rounding are taken as written, as GrowthBook takes them.
  const scale = Math.abs(total - 1) < 1e-9 ? 1 : total;
  let start = 0;
  return weights.map((weight) => {
    const range: [number, number] = [start, start + coverage * (weight / scale)];
    start += weight / scale;
    return range;
  });
}

export function armAt(place: number, ranges: ReadonlyArray<readonly [number, number]>): number {
  for (let arm = 0; arm < ranges.length; arm++)
    if (place >= ranges[arm]![0] && place < ranges[arm]![1]) return arm;
  return -1;
}

export const splitMode: Mode<CheckedSplitSelect> = (
  { weights, traffic, seed, namespace },
  { name, controlKey },
) => {
  // The arms come from the weights, so a trial that a deploy has removed leaves the others where they were.
  const arms = Object.keys(weights).sort((a, b) =>
    a === controlKey ? -1 : b === controlKey || a > b ? 1 : -1,
  );
  const ranges = armRanges(
    arms.map((key) => weights[key]!),
    traffic / 100,
  );
  const hash = splitHash(seed ?? name);
  return {
    subject: seed ?? name,
    choose: ({ identity }) => {
      if (identity === undefined || (namespace !== undefined && !inNamespace(identity, namespace)))
        return undefined;
      const arm = armAt(hash(identity), ranges);
      return arm === -1 ? undefined : arms[arm];
    },
  };
};
