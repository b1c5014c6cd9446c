import { createHash, randomUUID } from 'node:crypto';
import { LIBRARY_CODECS, type Codecs } from './codecs/codecs.js';
import { boundedKey, hashText } from './digest.js';
import { customPrototypeOf, dataFieldsOf, describeValue, valueKindOf, type Kind } from './kinds.js';

const MOST_PARTS = 100_000;
const DEEPEST = 100;

/** Why a value cannot be used as a key. */
export class Unkeyable {
  constructor(readonly what: string) {}
}

const classIds = new WeakMap<object, string>();
const takenClassIds = new Set<string>();

/** The same in every process that runs this code, and never the same for two classes of one process. */
function classIdOf(prototype: object): string {
  let id = classIds.get(prototype);
  if (id !== undefined) return id;
  const type: unknown = prototype.constructor;
  id = hashText(typeof type === 'function' ? type.name + Function.prototype.toString.call(type) : '').slice(
    0,
    16,
  );
  if (takenClassIds.has(id)) id = randomUUID();
  else takenClassIds.add(id);
  classIds.set(prototype, id);
  return id;
}

// Every part ends itself or states its length, so no two sequences of parts read the same.
function encodeScalar(value: unknown): string | undefined {
  switch (typeof value) {
    case 'string':
      return `s${value.length}:${value}`;
    case 'number':
      return Object.is(value, -0) ? 'n-0;' : `n${value};`;
    case 'bigint':
      return `i${value};`;
    case 'boolean':
      return value ? 't' : 'f';
    case 'undefined':
      return 'u';
    case 'symbol':
      return Symbol.keyFor(value) === undefined ? undefined : `y${encodeScalar(value.description)}`;
    default:
      return value === null ? 'z' : undefined;
  }
}

const hashBytes = (bytes: Uint8Array): string => createHash('sha256').update(bytes).digest('base64url');

class KeyWriter {
  private readonly path: object[] = [];
  private parts = 0;

  constructor(
    private readonly codecs: Codecs,
    private readonly options: KeyOptions = {},
  ) {}

  write(value: unknown): string {
    if (++this.parts > MOST_PARTS) throw new Unkeyable(`more than ${MOST_PARTS} values`);
    const scalar = encodeScalar(value);
    if (scalar !== undefined) return scalar;
    if (typeof value !== 'object' || value === null) throw new Unkeyable(describeValue(value));
    if (this.path.includes(value)) throw new Unkeyable('a cycle');
    if (this.path.push(value) > DEEPEST) throw new Unkeyable(`more than ${DEEPEST} levels`);
    const text = this.object(value);
    this.path.pop();
    return text;
  }

  private object(value: object): string {
    const codec = this.codecs.forKey(value);
    if (codec !== undefined) {
      const key = codec.toKey(value);
      if (key === undefined) throw new Unkeyable(`${describeValue(value)}, whose toKey gave undefined`);
      // One entry of `cache.types` also serves the subclasses of its class.
      const subclass =
        Object.getPrototypeOf(value) === codec.prototype
          ? ''
          : this.classOf(Object.getPrototypeOf(value) as object);
      return `T${this.write(codec.id)}${subclass};${this.write(key)}`;
    }
    const kind = valueKindOf(value);
    const prototype = customPrototypeOf(value);
    const text = this.content(value, kind) + this.fields(value, kind);
    return prototype === undefined ? text : `C${this.classOf(prototype)};${text}`;
  }

  private classOf(prototype: object): string {
    if (this.options.classesByName !== true) return classIdOf(prototype);
    return this.write((prototype.constructor as { name?: string } | undefined)?.name);
  }

  private list(items: Iterable<unknown>): string {
    let text = '[';
    for (const item of items) text += this.write(item);
    return `${text}]`;
  }

  private content(value: object, kind: Kind): string {
    switch (kind) {
      case 'record':
        return 'O';
      case 'array':
        return this.list(Array.prototype.values.call(value));
      case 'date':
        return `D${(value as Date).getTime()};`;
      case 'regexp':
        return `R${this.write((value as RegExp).source)}${(value as RegExp).flags};`;
      case 'map':
        return `M${this.list(Map.prototype.entries.call(value))}`;
      case 'set':
        return `S${this.list(Set.prototype.values.call(value))}`;
      case 'url':
        return `U${this.write((value as URL).href)}`;
      case 'arrayBuffer':
        return `A${hashBytes(new Uint8Array(value as ArrayBuffer))}`;
      case 'bytes': {
        const { buffer, byteOffset, byteLength } = value as Uint8Array;
        const name = Buffer.isBuffer(value) ? 'Buffer' : (value as Uint8Array)[Symbol.toStringTag];
        return `B${name};${hashBytes(new Uint8Array(buffer, byteOffset, byteLength))}`;
      }
      default:
        throw new Unkeyable(describeValue(value));
    }
  }

  private fields(value: object, kind: Kind): string {
    const fields: string[] = [];
    for (const name of dataFieldsOf(value, kind)) {
      const field = (value as Record<string | symbol, unknown>)[name];
      if (field !== undefined || this.options.skipUndefined !== true)
        fields.push(this.write(name) + this.write(field));
    }
    // Other brackets, since a process of an earlier release sorts the fields, and may share a store with this one.
    return this.options.anyOrder === true || fields.length < 2
      ? `{${fields.sort().join('')}}`
      : `<${fields.join('')}>`;
  }
}

/** How values become a key. */
export interface KeyOptions {
  /** Gives `{ a, b }` and `{ b, a }` one key. By default they differ, as two sort orders do. */
  readonly anyOrder?: boolean;
  /**
   * Identifies classes only by name, so that a key stays valid when a deployment changes one. By default their code
   * counts.
   */
  readonly classesByName?: boolean;
  /** Treats a field that is `undefined` as absent, as JSON does. */
  readonly skipUndefined?: boolean;
}

export function keyWith(
  codecs: Codecs,
  values: readonly unknown[],
  options?: KeyOptions,
): string | Unkeyable {
  let writer: KeyWriter | undefined;
  let text = '';
  try {
    for (const value of values)
      text += encodeScalar(value) ?? (writer ??= new KeyWriter(codecs, options)).write(value);
  } catch (error) {
    return error instanceof Unkeyable ? error : new Unkeyable('a value that cannot be read');
  }
  return boundedKey(text);
}

/**
 * A string that is the same for two lists only if their values are equal in type and content. `Values.key` also
 * supports the app's `cache.types`.
 */
export function encodeKey(values: readonly unknown[], options?: KeyOptions): string | Unkeyable {
  return keyWith(LIBRARY_CODECS, values, options);
}
