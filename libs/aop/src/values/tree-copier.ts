// Copies a value that is copied again and again, with code that is compiled for the structure of its objects.
import { copyTree, isDateInTree } from './copy.js';
import { generate } from './generate.js';

/** Copies one tree of plain objects, arrays and Dates, or any other of exactly its structure. */
export type TreeCopier = (value: never) => object;

interface Structure {
  readonly id: number;
  readonly copy: TreeCopier;
}

const MOST_STRUCTURES = 2000;
/** An object with more fields is a dictionary, whose keys seldom come back. */
const MOST_FIELDS = 64;
const LONGEST_SIGNATURE = 2000;

const ANY: Structure = { id: 0, copy: copyTree };
const DATE: Structure = { id: 1, copy: (date: Date) => new Date(date.getTime()) };
const FLAT_ARRAY: Structure = { id: 2, copy: (items: unknown[]) => items.slice() };

const known = new Map<string, Structure>();
let lastId = FLAT_ARRAY.id;

const isNested = (value: unknown): value is object => typeof value === 'object' && value !== null;

function intern(signature: string, compile: () => TreeCopier | undefined): Structure {
  let structure = known.get(signature);
  if (structure !== undefined) return structure;
  const copy = signature.length > LONGEST_SIGNATURE ? undefined : compile();
  if (copy === undefined) return ANY;
  if (known.size >= MOST_STRUCTURES) known.clear();
  known.set(signature, (structure = { id: ++lastId, copy }));
  return structure;
}

function structureOfArray(items: readonly unknown[]): Structure {
  if (!items.some(isNested)) return FLAT_ARRAY;
  let common: Structure | undefined;
  for (const item of items) {
    const structure = isNested(item) ? structureOf(item) : ANY;
    if (structure === ANY || (common ??= structure) !== structure) return ANY;
  }
  const template = `return (items) => {
    const copy = items.slice();
    for (let index = 0; index < copy.length; index++) copy[index] = each(copy[index]);
    return copy;
  };`;
  return intern(`[${common!.id}]`, () => generate(template, { each: common!.copy }));
}

function structureOf(value: object): Structure {
  if (Array.isArray(value)) return structureOfArray(value);
  if (isDateInTree(value)) return DATE;
  const fields = Object.entries(value);
  if (fields.length > MOST_FIELDS) return ANY;
  const parts = fields.map(
    ([name, field]) => [name, isNested(field) ? structureOf(field) : undefined] as const,
  );
  // A spread that only ever meets one structure is several times faster than one that meets many.
  return intern(JSON.stringify(parts.map(([name, part]) => [name, part?.id])), () => {
    // The names are the user's text, so they are bound and never written into the code.
    const bindings: Record<string, unknown> = {};
    const steps = parts.flatMap(([name, part], index) => {
      if (part === undefined) return [];
      Object.assign(bindings, { [`name${index}`]: name, [`copy${index}`]: part.copy });
      return `copy[name${index}] = copy${index}(value[name${index}]);`;
    });
    return generate(
      `return (value) => { const copy = { ...value }; ${steps.join(' ')} return copy; };`,
      bindings,
    );
  });
}

/** A copier for a value that `copyTree` can copy, and that never changes. Equal structures share their code. */
export function treeCopierFor(value: object): TreeCopier {
  return structureOf(value).copy;
}
