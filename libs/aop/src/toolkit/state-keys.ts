import { Logger } from '@nestjs/common';
import { createHash } from 'node:crypto';
import { inspect } from 'node:util';
import { withVisibleState } from '../values/compare.js';
import { runUnobserved } from '../shapes/in-frame.js';
import type { Call } from '../weaving/call.js';
import { requireSynchronous } from '../shapes/eventually.js';

/** What `by` returns. Calls for which it is `undefined` or `null` share one state. */
export type StateKey = string | number | bigint | boolean | null | undefined | object;

/** A validated `by` option: it gets the method's arguments, and returns a {@link StateKey}. */
export type KeyFunction = (...args: unknown[]) => unknown;

const warned = new WeakSet<KeyFunction>();

export const LONGEST_KEY = 64;

const IN_FULL = {
  sorted: true,
  depth: 16,
  maxArrayLength: null,
  maxStringLength: null,
  breakLength: Infinity,
} as const;

/** A short string for a key, the same in every process. Keys of different types differ. */
export function stateKeyText(key: unknown): string {
  const shown = typeof key === 'object' && key !== null ? withVisibleState(key, inspect.custom).value : key;
  const text = typeof key === 'string' && !key.startsWith('#') ? key : `#${inspect(shown ?? null, IN_FULL)}`;
  return text.length <= LONGEST_KEY
    ? text
    : `##${createHash('sha256').update(text, 'utf16le').digest('base64')}`;
}

/** Copies a string so that it shares no memory. Otherwise V8 keeps a whole request body alive for a slice of it. */
export function copyText(text: string): string {
  return JSON.parse(JSON.stringify(text)) as string;
}

/**
 * Runs a key function: `by`, or the one that `option` names. Reading the user in it does not make a cache entry
 * per-user.
 */
export function evaluateKey(by: KeyFunction, { target, args, joinPoint }: Call, option = 'by'): unknown {
  const key = requireSynchronous(
    runUnobserved(() => by.apply(target, args)),
    option,
    joinPoint.label,
  );
  if (typeof key === 'object' && key !== null && !warned.has(by)) {
    const { hidden } = withVisibleState(key, inspect.custom);
    if (hidden === undefined) return key;
    warned.add(by);
    new Logger('Aspects').warn(
      `The by function of ${joinPoint.label} gave ${hidden}, whose state cannot be seen, so different ones may ` +
        'share a limit or a circuit. Return a string or a number, such as its id. This is reported once.',
    );
  }
  return key;
}
