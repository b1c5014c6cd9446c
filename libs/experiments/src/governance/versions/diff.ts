import { isRecord } from '../../definition/values.js';

/** One field that differs between two versions. */
export interface FieldChange {
  /** Such as `select.weights.cheap` or `ramp[1].traffic`. An unusual key is quoted: `audience["user.plan"]`. */
  path: string;
  type: 'added' | 'removed' | 'modified';
  oldValue?: unknown;
  newValue?: unknown;
}

function stepInto(path: string, key: string): string {
  if (!/^[\w$-]+$/.test(key)) return `${path}[${JSON.stringify(key)}]`;
  return path === '' ? key : `${path}.${key}`;
}

/** The fields that differ between two JSON values. The order of keys does not matter; that of a list does. */
export function diff(oldValue: unknown, newValue: unknown, path = ''): FieldChange[] {
  if (oldValue === newValue) return [];
  if (oldValue === undefined) return [{ path, type: 'added', newValue }];
  if (newValue === undefined) return [{ path, type: 'removed', oldValue }];
  if (Array.isArray(oldValue) && Array.isArray(newValue)) {
    const indexes = [...(oldValue.length > newValue.length ? oldValue : newValue).keys()];
    return indexes.flatMap((index) => diff(oldValue[index], newValue[index], `${path}[${index}]`));
  }
  if (isRecord(oldValue) && isRecord(newValue)) {
    const [before, after] = [new Map(Object.entries(oldValue)), new Map(Object.entries(newValue))];
    const keys = [...new Set([...before.keys(), ...after.keys()])];
    return keys.flatMap((key) => diff(before.get(key), after.get(key), stepInto(path, key)));
  }
  return [{ path, type: 'modified', oldValue, newValue }];
}
