import { LIBRARY_CODECS, type Codec, type Codecs } from './codecs/codecs.js';
import { customPrototypeOf, dataFieldsOf, describeValue, valueKindOf, type Kind } from './kinds.js';
import { sourceOf } from './lineage.js';
import { isSequelizeRow, SEQUELIZE_QUERY, sessionCureFor } from './orm-objects.js';

const DEEPEST_TREE = 200;

type Fields = Record<string | symbol, unknown>;
type TypedArrayClass = new (source: Uint8Array) => object;

function copyBytes(value: Uint8Array): object {
  // Not from Node's pool, where a few bytes would keep a whole slab alive.
  if (Buffer.isBuffer(value)) return value.length === 0 ? Buffer.alloc(0) : Buffer.alloc(value.length, value);
  return new (globalThis as unknown as Record<string, TypedArrayClass>)[value[Symbol.toStringTag]]!(value);
}

function emptyLike(value: object, kind: Kind): object {
  switch (kind) {
    case 'array':
      return Object.assign([], { length: (value as unknown[]).length });
    case 'date':
      return new Date((value as Date).getTime());
    case 'regexp':
      return new RegExp((value as RegExp).source, (value as RegExp).flags);
    case 'map':
      return new Map();
    case 'set':
      return new Set();
    case 'url':
      return new URL((value as URL).href);
    case 'bytes':
      return copyBytes(value as Uint8Array);
    case 'arrayBuffer':
      return new Uint8Array(value as ArrayBuffer).slice().buffer;
    default:
      return Object.getPrototypeOf(value) === null ? (Object.create(null) as object) : {};
  }
}

/** Why a value cannot be copied for another caller. */
export class Uncopyable {
  constructor(
    /** The part that cannot be copied, such as `an instance of Pool`. */
    readonly what: string,
    /** Whether it may be readable only once, like a stream. Then it cannot be shared either. */
    readonly live = false,
    /** How to get plain data instead. */
    readonly cure = 'Return plain data, or add the class to cache.types',
  ) {}
}

/** What to put in a copy in place of an object, or `undefined` to copy it as usual. */
export type Replacer = (value: object) => unknown;

/** Copies any graph of objects, with its classes, cycles and shared parts, and notes what it met. */
export class GraphCopier {
  /** A part that the copy shares with the original, if there is one. A live part comes before any other. */
  shared: Uncopyable | undefined;
  /** Whether `copyTree` would give the same result. */
  tree = true;
  private readonly copies = new Map<object, unknown>();
  // A list and not recursion, so that a long chain of objects cannot overflow the stack.
  private readonly unfilled: Array<() => void> = [];

  constructor(
    private readonly codecs: Codecs,
    private readonly replace?: Replacer,
  ) {}

  copy<Value>(value: Value): Value {
    const root = this.reach(value, 0);
    for (let fill = this.unfilled.pop(); fill !== undefined; fill = this.unfilled.pop()) fill();
    return root as Value;
  }

  private reach(value: unknown, depth: number): unknown {
    // A function may have state in its closure. A class is only a name for something.
    if (typeof value === 'function' && !/^class\b/.test(sourceOf(value)))
      return this.keep(value, new Uncopyable('a function', false, 'Return plain data'));
    if (typeof value !== 'object' || value === null) return value;
    const known = this.copies.get(value);
    if (known !== undefined) {
      this.tree = false;
      return known;
    }
    const whole = this.replace?.(value) ?? this.copyByCodec(value, this.codecs.forCopy(value));
    if (whole !== undefined) {
      this.tree = false;
      this.copies.set(value, whole);
      return whole;
    }
    const kind = valueKindOf(value);
    if (kind === 'opaque' || kind === 'live')
      return this.keep(value, new Uncopyable(describeValue(value), kind === 'live', sessionCureFor(value)));
    const prototype = customPrototypeOf(value);
    const fields = dataFieldsOf(value, kind).map(
      (name) => [name, Object.getOwnPropertyDescriptor(value, name)!] as const,
    );
    // An accessor, or an arrow function in a field, would go on working on the original.
    const bound = fields.find(
      ([, field]) => !('value' in field) || (prototype !== undefined && typeof field.value === 'function'),
    );
    if (bound !== undefined) {
      const what = `${describeValue(value)} with a getter or a function in its field ${String(bound[0])}`;
      return this.keep(value, new Uncopyable(what, false, prototype ? undefined : 'Return plain data'));
    }
    if (prototype !== undefined && isSequelizeRow(value)) {
      const query = (value as Fields)[SEQUELIZE_QUERY] as object;
      this.copies.set(query, { ...query });
    }

    const copy = emptyLike(value, kind);
    this.copies.set(value, copy);
    const isSimple =
      kind === 'record'
        ? Object.getPrototypeOf(value) !== null
        : (kind === 'array' || kind === 'date') && fields.length === 0;
    if (!isSimple || prototype !== undefined || depth > DEEPEST_TREE) this.tree = false;
    this.unfilled.push(() => {
      this.fillItems(value, copy, kind, depth + 1);
      for (const [name, field] of fields) this.fillField(copy, name, field, depth + 1);
      if (prototype !== undefined) Object.setPrototypeOf(copy, prototype);
      if (Object.isExtensible(value)) return;
      this.tree = false;
      if (Object.isFrozen(value)) Object.freeze(copy);
      else Object.preventExtensions(copy);
    });
    return copy;
  }

  private copyByCodec(value: object, codec: Codec | undefined): object | undefined {
    if (codec === undefined) return undefined;
    if (codec.copy !== undefined) return codec.copy(value);
    // A copier of its own, since `deserialize` needs data that is filled in already.
    const inner = new GraphCopier(this.codecs);
    const data = inner.copy(codec.serialize(value));
    if (inner.shared !== undefined) return this.keep(value, inner.shared);
    const copy = codec.deserialize(data);
    if (
      typeof copy === 'object' &&
      copy !== null &&
      Object.getPrototypeOf(copy) === Object.getPrototypeOf(value)
    )
      return copy;
    const cure = 'Have deserialize in cache.types return an instance of that same class';
    return this.keep(value, new Uncopyable(describeValue(value), false, cure));
  }

  private keep(value: object, why: Uncopyable): object {
    this.tree = false;
    if (this.shared === undefined || (why.live && !this.shared.live)) this.shared = why;
    return value;
  }

  private fillItems(value: object, copy: object, kind: Kind, depth: number): void {
    if (kind === 'array') {
      Array.prototype.forEach.call(
        value,
        (item, index) => ((copy as Fields)[index] = this.reach(item, depth)),
      );
    } else if (kind === 'set') {
      Set.prototype.forEach.call(value, (item) => (copy as Set<unknown>).add(this.reach(item, depth)));
    } else if (kind === 'map') {
      Map.prototype.forEach.call(value, (item, key) =>
        (copy as Map<unknown, unknown>).set(this.reach(key, depth), this.reach(item, depth)),
      );
    }
  }

  private fillField(copy: object, name: string | symbol, field: PropertyDescriptor, depth: number): void {
    const value = this.reach(field.value, depth);
    const isOrdinary = typeof name === 'string' && field.enumerable && field.writable && field.configurable;
    if (!isOrdinary) this.tree = false;
    if (isOrdinary && !(name in copy)) (copy as Fields)[name] = value;
    else Object.defineProperty(copy, name, { ...field, value });
  }
}

/** For an object of such a tree that is no array. Not by `instanceof`, since a test's clock may replace `Date`. */
export const isDateInTree = (value: object): value is Date =>
  Object.getPrototypeOf(value) !== Object.prototype;

/** The quick way, for a copy by `GraphCopier` that it found to be a tree of plain objects, arrays and Dates. */
export function copyTree(value: object): object {
  if (Array.isArray(value)) {
    return value.map((item: unknown) => (typeof item === 'object' && item !== null ? copyTree(item) : item));
  }
  if (isDateInTree(value)) return new Date(value.getTime());
  const copy: Fields = { ...value };
  for (const name in copy) {
    const field = copy[name];
    if (typeof field === 'object' && field !== null) copy[name] = copyTree(field);
  }
  return copy;
}

export function copyWith<Value>(codecs: Codecs, value: Value): { value: Value; complete: boolean } {
  const copier = new GraphCopier(codecs);
  try {
    return { value: copier.copy(value), complete: copier.shared === undefined };
  } catch {
    return { value, complete: false };
  }
}

/**
 * Copies a value deeply, as the cache does, keeping classes, cycles, Dates, Maps, Sets and Buffers.
 * A part that cannot be copied, such as a function, a stream or an object with `#private` fields, is shared
 * with the original, and `complete` is then `false`.
 */
export function copyValue<Value>(value: Value): { value: Value; complete: boolean } {
  return copyWith(LIBRARY_CODECS, value);
}
