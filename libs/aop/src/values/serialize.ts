import type { Type } from '@nestjs/common';
import type { Codecs } from './codecs/codecs.js';
import { importLibraryFor } from './codecs/library-codecs.js';
import { copyWith, GraphCopier } from './copy.js';
import { customPrototypeOf, dataFieldsOf, describeValue, valueKindOf } from './kinds.js';

// Not imported, since only an app with a shared store needs it, and every boot would load it.
const v8 = (): typeof import('node:v8') => process.getBuiltinModule('node:v8');

const NO_PROTOTYPE = -1;

/** An object whose prototype V8 will not restore, with the place of its class in `types`, and that class's name. */
type Revival = [instance: object, index: number, name: string];

/** An empty object that stands where a value with a codec was, that codec's id, and the value as data. */
type Encoded = [placeholder: object, id: string, data: unknown];

/** Why a value cannot be stored and restored unchanged. */
export class NotPortable {
  constructor(
    /** The part that cannot be stored, such as `an instance of User`. */
    readonly what: string,
  ) {}
}

/** A value as text for a store. */
export interface Serialized {
  /** V8's serialisation, in base64. */
  readonly text: string;
  /** Whether it holds a value of a well-known library, or of a class in `cache.types`. */
  readonly usesCodecs: boolean;
}

/** Finds what V8 cannot restore by itself, and throws where nothing can. */
function survey(
  root: unknown,
  types: readonly Type[],
  codecs: Codecs,
): { revivals: Revival[]; usesCodecs: boolean } {
  const revivals: Revival[] = [];
  let usesCodecs = false;
  const reached = new Set([root]);
  for (const value of reached) {
    if (typeof value === 'function' || typeof value === 'symbol') throw new NotPortable(describeValue(value));
    if (typeof value !== 'object' || value === null) continue;
    if (codecs.forCopy(value) !== undefined) {
      usesCodecs = true;
      continue;
    }
    const kind = valueKindOf(value);
    const prototype = customPrototypeOf(value);
    const index = types.findIndex((type) => type.prototype === prototype);
    if (kind === 'opaque' || kind === 'live' || (prototype !== undefined && (index < 0 || kind === 'url'))) {
      throw new NotPortable(describeValue(value));
    }
    if (prototype !== undefined) revivals.push([value, index, types[index]!.name]);
    else if (Object.getPrototypeOf(value) === null) revivals.push([value, NO_PROTOTYPE, '']);
    if (kind === 'array' || kind === 'set') for (const item of value as Iterable<unknown>) reached.add(item);
    if (kind === 'map') (value as Map<unknown, unknown>).forEach((item, key) => reached.add(key).add(item));
    for (const name of dataFieldsOf(value, kind)) {
      if (kind === 'regexp' && name === 'lastIndex') continue;
      const field = Object.getOwnPropertyDescriptor(value, name)!;
      const survives = typeof name === 'string' && field.enumerable && 'value' in field;
      if (!survives || (kind !== 'record' && kind !== 'array'))
        throw new NotPortable(`the field ${String(name)}`);
      reached.add(field.value);
    }
  }
  return { revivals, usesCodecs };
}

/** A copy with placeholders. A value within another's data is listed first, since it has to be rebuilt first. */
function withPlaceholders(root: unknown, codecs: Codecs, encoded: Encoded[]): unknown {
  return new GraphCopier(codecs, (value) => {
    const codec = codecs.forCopy(value);
    if (codec === undefined) return undefined;
    const isSubclass = Object.getPrototypeOf(value) !== codec.prototype;
    if (isSubclass && !copyWith(codecs, value).complete) throw new NotPortable(describeValue(value));
    const item: Encoded = [{}, codec.id, withPlaceholders(codec.serialize(value), codecs, encoded)];
    encoded.push(item);
    return item[0];
  }).copy(root);
}

export function serializeWith(
  codecs: Codecs,
  value: unknown,
  types: readonly Type[],
): Serialized | NotPortable {
  try {
    // V8 keeps identity within one graph, so both lists still point into the value when they are read.
    const { revivals, usesCodecs } = survey(value, types, codecs);
    if (!usesCodecs) return { text: v8().serialize([value, revivals]).toString('base64'), usesCodecs };
    const encoded: Encoded[] = [];
    const data = withPlaceholders(value, codecs, encoded);
    const parts = [data, survey([data, encoded], types, codecs).revivals, encoded];
    return { text: v8().serialize(parts).toString('base64'), usesCodecs };
  } catch (error) {
    return error instanceof NotPortable ? error : new NotPortable('something that cannot be serialised');
  }
}

export function deserializeWith(
  codecs: Codecs,
  text: string,
  types: readonly Type[],
): { value: unknown } | undefined {
  try {
    const [data, revivals, encoded = []] = v8().deserialize(Buffer.from(text, 'base64')) as [
      unknown,
      Revival[],
      Encoded[]?,
    ];
    for (const [instance, index, name] of revivals) {
      if (index !== NO_PROTOTYPE && types[index]?.name !== name) return undefined;
      Object.setPrototypeOf(instance, (types[index]?.prototype as object | undefined) ?? null);
      // Whoever wrote this took the fields for all of its state, and this process knows better.
      if (codecs.forCopy(instance) !== undefined || valueKindOf(instance) === 'opaque') return undefined;
    }
    if (encoded.length === 0) return { value: data };
    const built = new Map<object, object>();
    const filled = (part: unknown): unknown => new GraphCopier(codecs, (each) => built.get(each)).copy(part);
    for (const [placeholder, id, fields] of encoded) {
      const value: unknown = codecs.byId(id, types)?.deserialize(filled(fields));
      if (typeof value !== 'object' || value === null) return undefined;
      built.set(placeholder, value);
    }
    return { value: filled(data) };
  } catch {
    return undefined;
  }
}

export async function importClassesOf(text: string, types: readonly Type[]): Promise<void> {
  try {
    const [, , encoded = []] = v8().deserialize(Buffer.from(text, 'base64')) as [
      unknown,
      unknown,
      Encoded[]?,
    ];
    for (const id of new Set(encoded.map(([, each]) => each))) await importLibraryFor(id, types);
  } catch {
    // The text is damaged, which reading it will find too.
  }
}
