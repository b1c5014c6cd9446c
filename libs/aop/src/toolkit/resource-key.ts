import { types } from 'node:util';
import { WeavingError } from '../errors/weaving.error.js';
import { isPlainObject } from '../options/plain-object.js';
import { boundedKey, hashText } from '../values/digest.js';
import type { GuardedMethod } from './guarded-method.js';
import type { Values } from './values.js';

// A key that is deeper, such as one with a cycle, is left as it is.
const DEEPEST = 4;
const ABSENT = Symbol('absent');
// PostgreSQL refuses text with a NUL, and UTF-8 turns all lone surrogates into one character.
// oxlint-disable-next-line no-control-regex
const UNSTORABLE = /[\0\p{Surrogate}]/u;

const storable = (text: string): string => (UNSTORABLE.test(text) ? `#${hashText(text)}` : text);

/** The key with its numbers as text, or `ABSENT` if any part of it is missing. */
function normalise(part: unknown, depth: number): unknown {
  if (part === undefined || Number.isNaN(types.isDate(part) ? part.getTime() : part)) return ABSENT;
  // An id is text in a route and a number in a job, and still means one thing.
  if (typeof part === 'number' || typeof part === 'bigint') return String(part);
  if (depth === DEEPEST || !(Array.isArray(part) || isPlainObject(part))) return part;
  const given: unknown[] = Array.isArray(part) ? [...(part as unknown[])] : Object.values(part);
  const parts = given.map((each) => normalise(each, depth + 1));
  if (parts.includes(ABSENT) || (depth === 0 && parts.length === 0)) return ABSENT;
  return Array.isArray(part)
    ? parts
    : Object.fromEntries(Object.keys(part).map((name, index) => [name, parts[index]]));
}

/**
 * Turns the result of a `key` option into a short string that is the same in every process. `42` and `'42'` are one
 * key.
 * @returns `undefined` for no key: `undefined`, `null`, `NaN`, an invalid date, an empty string, or a list or object
 * with an `undefined` part, even a nested one.
 */
export function resourceKeyOf(
  key: unknown,
  values: Values,
  { aspect, label }: GuardedMethod,
): string | undefined {
  if (key === null || key === '') return undefined;
  const plain = typeof key === 'string' ? key : normalise(key, 0);
  if (typeof plain === 'string') return storable(boundedKey(`=${plain}`));
  if (plain === ABSENT) return undefined;
  const text = values.key([plain], { anyOrder: true, classesByName: true });
  if (typeof text === 'string') return storable(text);
  throw new WeavingError(
    `The key function of ${aspect} on ${label} gave ${text.what}, which cannot be a key. Return an id, or a list of ids.`,
  );
}
