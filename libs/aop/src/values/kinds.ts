import { EventEmitter } from 'node:events';
import { types } from 'node:util';
import { deliversLater } from '../shapes/shape.js';
import { hidesState, lineageOf } from './lineage.js';
import { isSequelizeRow, sessionCureFor } from './orm-objects.js';
import { ORIGINAL, transparentProxies } from './transparent.js';

/**
 * What the cache can do with an object. It cannot see all the state of an `opaque` one.
 * A `live` one, such as a stream or a promise, is work in progress and may be used up by its first reader.
 */
export type Kind =
  | 'record'
  | 'array'
  | 'date'
  | 'regexp'
  | 'map'
  | 'set'
  | 'bytes'
  | 'arrayBuffer'
  | 'url'
  | 'opaque'
  | 'live';

/** The prototype of an object whose class is not built in. */
export function customPrototypeOf(value: object): object | undefined {
  return lineageOf(value).custom ? (Object.getPrototypeOf(value) as object) : undefined;
}

function isLive(value: object): boolean {
  const { pipe, next, bodyUsed } = value as Record<string, unknown>;
  if (deliversLater(value)) return true;
  if (typeof next === 'function' && Symbol.iterator in value) return true;
  // A call's context tells whoever reads it later who the first caller was.
  if ('principal' in value && 'groups' in value && 'signal' in value) return true;
  // A Node stream, Nest's StreamableFile and the response of `fetch`.
  return (
    typeof pipe === 'function' ||
    typeof (value as { getStream?: unknown }).getStream === 'function' ||
    (bodyUsed !== undefined && Symbol.toStringTag in value)
  );
}

/** Which kind of data an object is, such as an array, a Map or a Date. */
export function valueKindOf(value: object): Kind {
  if (types.isProxy(value) && !transparentProxies.has(value)) return isLive(value) ? 'live' : 'opaque';
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype === Array.prototype && Array.isArray(value)) return 'array';
  if (isLive(value)) return 'live';
  if (prototype === Object.prototype) return 'record';
  if (prototype === URL.prototype) return 'url';
  if (isSequelizeRow(value)) return 'record';
  // An emitter, such as a pool or a client, is tied to its listeners, and an entity to its session.
  if (value instanceof EventEmitter || sessionCureFor(value) !== undefined || hidesState(value))
    return 'opaque';
  if (Array.isArray(value)) return 'array';
  if (types.isDate(value)) return 'date';
  if (types.isMap(value)) return 'map';
  if (types.isSet(value)) return 'set';
  if (types.isRegExp(value)) return 'regexp';
  if (types.isTypedArray(value)) return 'bytes';
  return types.isArrayBuffer(value) ? 'arrayBuffer' : 'record';
}

/** The own properties of an object, but for those that its kind accounts for, such as an array's items. */
export function dataFieldsOf(value: object, kind: Kind): Array<string | symbol> {
  // Listing the keys of a large buffer would make a string for each byte.
  if (kind === 'bytes' || kind === 'url') return [];
  let keys = Reflect.ownKeys(value);
  if (Object.hasOwn(value, ORIGINAL)) keys = keys.filter((key) => key !== ORIGINAL);
  if (kind === 'date') return keys.filter((key) => key !== 'constructor');
  // An array lists its items first, and `length` right after them.
  return kind === 'array' ? keys.slice(keys.lastIndexOf('length') + 1) : keys;
}

/** A description of a value, for a warning. */
export function describeValue(value: unknown): string {
  if (typeof value !== 'object' || value === null) return `a ${typeof value}`;
  if (types.isProxy(value) && !transparentProxies.has(value)) return 'a Proxy';
  const prototype = Object.getPrototypeOf(value) as {
    constructor?: { name: string; modelName?: unknown };
  } | null;
  // Every class that Mongoose makes is called `model`.
  const { modelName, name = '' } = prototype?.constructor ?? {};
  if (typeof modelName === 'string') return `an instance of ${modelName}`;
  return name ? `an instance of ${name}` : 'an object';
}
