import { createHash } from 'node:crypto';
import { types } from 'node:util';
import type { CheckedSettings } from '../../definition/settings.js';
import { isRecord } from '../../definition/values.js';

function canonical(_key: string, value: unknown): unknown {
  if (typeof value === 'bigint' || types.isRegExp(value)) return String(value);
  if (!isRecord(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}

/** With sorted keys, and without functions. */
export function settingsAsJson(settings: CheckedSettings): string {
  return JSON.stringify(settings, canonical);
}

/** An approval holds only for this hash, so a deploy or a file that changes the settings voids it too. */
export function settingsHash(settings: CheckedSettings): string {
  return createHash('sha256').update(settingsAsJson(settings)).digest('hex');
}
