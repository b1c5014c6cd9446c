import { nodeRequire } from '../../options/node-require.js';
import { hashText } from '../digest.js';
import { sourceOf } from '../lineage.js';
import type { Codec } from './codec.js';
import { FAMILIES, type Family, type Foreign } from './families.js';

const MOST_REMEMBERED = 1000;
const SEARCH_AGAIN_AFTER = 10_000;

type Membership = readonly [familyName: string, family: Family, name: string];

const memberships = new WeakMap<object, Membership | null>();
const codecs = new WeakMap<object, LibraryCodec>();
/** The classes that this process has met, by id. A stored value can be rebuilt only with one of them. */
const met = new Map<string, WeakRef<LibraryCodec>>();
const imports = new Map<string, Promise<void>>();
const searchedAt = new Map<Family, number>();

class LibraryCodec implements Codec {
  readonly prototype: object;
  private readonly family: Family;
  private readonly name: string;
  private readonly classId: string;

  constructor(
    private readonly type: Foreign,
    [familyName, family, name]: Membership,
  ) {
    this.prototype = type.prototype as object;
    this.family = family;
    this.name = name;
    // The source tells Prisma's Decimal from that of decimal.js, and one polyfill from another.
    this.classId = `${familyName} ${name} ${hashText(sourceOf(type)).slice(0, 12)}`;
  }

  get id(): string {
    return this.family.settingsOf ? `${this.classId} ${this.family.settingsOf(this.type)}` : this.classId;
  }

  toKey(value: object): unknown {
    return this.family.read(value, this.name);
  }

  serialize(value: object): unknown {
    this.remember();
    return this.toKey(value);
  }

  deserialize(data: unknown): object {
    return this.family.build(this.type, data, this.name);
  }

  copy(value: object): object {
    return this.family.copy?.(value) ?? value;
  }

  remember(): void {
    const { id } = this;
    if (met.get(id)?.deref() === this) return;
    if (met.size >= MOST_REMEMBERED) met.clear();
    met.set(id, new WeakRef(this));
  }
}

function findMembership(prototype: object): Membership | null {
  for (const [familyName, family] of Object.entries(FAMILIES)) {
    const name = family.nameOf(prototype);
    if (name !== undefined) return [familyName, family, name];
  }
  return null;
}

/** The codec for a class of a well-known library. `owner` is an instance of it, or else its prototype. */
export function libraryCodecFor(
  prototype: object,
  owner: { constructor: unknown },
): LibraryCodec | undefined {
  let membership = memberships.get(prototype);
  if (membership === undefined) memberships.set(prototype, (membership = findMembership(prototype)));
  if (membership === null) return undefined;
  const type = owner.constructor;
  if (typeof type !== 'function' || type.prototype !== prototype) return undefined;
  let codec = codecs.get(type);
  if (codec === undefined) {
    codecs.set(type, (codec = new LibraryCodec(type, membership)));
    codec.remember();
  }
  return codec;
}

function codecOfClass(type: unknown): LibraryCodec | undefined {
  const prototype: unknown = typeof type === 'function' ? type.prototype : undefined;
  if (typeof prototype !== 'object' || prototype === null) return undefined;
  // The function `dayjs` has the prototype of its class, and is not that class.
  return libraryCodecFor(
    prototype,
    Object.hasOwn(prototype, 'constructor') ? prototype : { constructor: type },
  );
}

/** Meets the classes that are global or loaded as CommonJS. It loads nothing, and Node lists no ES modules. */
function searchLoadedModules(family: Family): void {
  const now = performance.now();
  if (now - (searchedAt.get(family) ?? -Infinity) < SEARCH_AGAIN_AFTER) return;
  searchedAt.set(family, now);
  const { cache } = nodeRequire();
  const files = Object.keys(cache).filter((file) => family.files.test(file) && cache[file]?.loaded);
  for (const exports of [globalThis, ...files.map((file) => cache[file]?.exports as unknown)]) {
    for (const type of family.classesIn(exports ?? {})) codecOfClass(type)?.remember();
  }
}

/** The codec that wrote a stored value. One of `named`, the classes in a `type` option, comes first. */
export function libraryCodecById(id: string, named: readonly unknown[]): Codec | undefined {
  const familyName = id.split(' ', 1)[0]!;
  if (!Object.hasOwn(FAMILIES, familyName)) return undefined;
  const find = (): Codec | undefined =>
    [...named.map(codecOfClass), met.get(id)?.deref()].find((codec) => codec?.id === id);
  if (find() === undefined) searchLoadedModules(FAMILIES[familyName]!);
  return find();
}

async function meetClassesOf(name: string, family: Family): Promise<void> {
  try {
    for (const type of family.classesIn(await import(/* webpackIgnore: true */ name)))
      codecOfClass(type)?.remember();
  } catch {
    // The app has another of the family's packages, or has bundled this one.
  }
}

/** Imports the packages that may have the class of a stored value, until one has. Each is imported at most once. */
export async function importLibraryFor(id: string, named: readonly unknown[]): Promise<void> {
  const familyName = id.split(' ', 1)[0]!;
  const family = Object.hasOwn(FAMILIES, familyName) ? FAMILIES[familyName] : undefined;
  for (const name of family?.packages ?? []) {
    if (libraryCodecById(id, named) !== undefined) return;
    if (!imports.has(name)) imports.set(name, meetClassesOf(name, family!));
    await imports.get(name);
  }
}
