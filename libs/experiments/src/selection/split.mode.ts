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

const FOUR_ZEROS = 0x30303030;

/** The four digits of each number below 10,000, first digit in the lowest byte. Dividing costs more than the hash. */
const DIGITS = new Uint32Array(10_000).fill(FOUR_ZEROS);
// A number's digits are those of its tenth, moved up by one, and then its last.
for (let value = 1; value < DIGITS.length; value++)
  DIGITS[value] = (DIGITS[(value / 10) | 0]! >>> 8) | ((0x30 + (value % 10)) << 24);

function fnvOfDigits(value: number, state: number, skipped = 0): number {
  for (let shift = skipped * 8; shift < 32; shift += 8)
    state = Math.imul(state ^ ((DIGITS[value]! >>> shift) & 0xff), FNV_PRIME);
  return state;
}

/** The hash of a number's decimal digits. Most have nine or ten, and are spared making their text. */
function fnvOfDecimal(value: number): number {
  if (value < 1e8) return fnv(String(value));
  const high = (value / 1e8) | 0;
  const rest = (value - high * 1e8) | 0;
  const start = fnvOfDigits(high, FNV_OFFSET, high < 10 ? 3 : 2);
  return fnvOfDigits(rest % 10_000, fnvOfDigits((rest / 10_000) | 0, start));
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
