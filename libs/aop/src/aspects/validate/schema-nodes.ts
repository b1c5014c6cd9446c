// What Standard Schema does not say is read from the schemas of the libraries that we know. For one, a key in an
// issue's path is either a field that the schema names, or the caller's data, as in a record.
import { types } from 'node:util';
import type { StandardSchema } from './validate.options.js';

type Node = Readonly<Record<string, unknown>>;

/** A lazy schema may make a new node each time that it is asked. */
const MOST_NODES = 5000;
const LOOKS_LIKE_A_FIELD = /^[A-Za-z_$][A-Za-z_$]{0,39}\d?$/;

interface Library {
  /** The names that one node declares. */
  names(node: Node): unknown[];
  /** What may be, or hold, further nodes. */
  parts(node: Node): unknown[];
}

const called = (value: unknown): unknown =>
  typeof value === 'function' ? (value as () => unknown)() : value;
const zodDefinition = (node: Node): Node => ((node._zod as Node | undefined)?.def ?? node._def ?? {}) as Node;

const LIBRARIES: Readonly<Record<string, Library>> = {
  zod: {
    names: (node) => Object.keys(called(zodDefinition(node).shape) ?? {}),
    parts(node) {
      const { shape, getter, defaultValue: _, ...rest } = zodDefinition(node);
      return [...Object.values(called(shape) ?? {}), called(getter), ...Object.values(rest)];
    },
  },
  valibot: {
    names: (node) => Object.keys(node.entries ?? {}),
    parts: ({ entries, getter, kind, ...rest }) =>
      kind === undefined ? [] : [...Object.values(entries ?? {}), called(getter), ...Object.values(rest)],
  },
  arktype: {
    names: ({ kind, key }) => (kind === 'required' || kind === 'optional' ? [key] : []),
    parts: ({ references, kind, resolution }) => [references, kind === 'alias' ? resolution : undefined],
  },
};

/** Shows `visit` each node of a schema. Gives `false` if some could not be reached. */
function walk(schema: StandardSchema, library: Library, visit: (node: Node) => void): boolean {
  const nodes = new Set<unknown>([schema]);
  let isComplete = true;
  for (const node of nodes) {
    if (nodes.size > MOST_NODES) return false;
    try {
      visit(node as Node);
      for (const part of library.parts(node as Node).flat()) if (Object(part) === part) nodes.add(part);
    } catch {
      // A lazy schema may need its input.
      isComplete = false;
    }
  }
  return isComplete;
}

/** A field that is not found is hidden, which is the safe side. */
function namesIn(schema: StandardSchema, library: Library): Set<unknown> {
  const names = new Set<unknown>();
  walk(schema, library, (node) => library.names(node).forEach((name) => names.add(name)));
  return names;
}

/** Whether a schema is async: `'maybe'` if it has callbacks, but none that is known to be `async`. */
export type Waits = 'never' | 'maybe' | 'surely';

/** Only a refinement or a transformation can make a schema of Zod wait. */
export function waitsOfZod(schema: StandardSchema): Waits {
  const callbacks: unknown[] = [];
  const isComplete = walk(schema, LIBRARIES.zod!, (node) => {
    const { type, check, fn, transform, effect } = zodDefinition(node);
    if (type === 'promise' || check === 'custom' || (transform ?? effect) !== undefined)
      callbacks.push(fn ?? transform ?? (effect as Node | undefined)?.transform);
  });
  if (callbacks.some(types.isAsyncFunction)) return 'surely';
  return callbacks.length > 0 || !isComplete ? 'maybe' : 'never';
}

const known = new WeakMap<StandardSchema, Set<unknown>>();

/** Tells whether a key is a field of the schema. For an unknown library, that is any key that looks like one. */
export function fieldTestOf(schema: StandardSchema): (key: string) => boolean {
  const { vendor = '' } = schema['~standard'];
  if (!Object.hasOwn(LIBRARIES, vendor)) return (key) => LOOKS_LIKE_A_FIELD.test(key);
  const names = known.get(schema) ?? namesIn(schema, LIBRARIES[vendor]!);
  known.set(schema, names);
  return (key) => names.has(key);
}
