import { parse, tokenize, type ValueNode } from '@humanwhocodes/momoa';
import { addPart, collection, DEEPEST, exactValue, TextError, tooDeep, type Tree } from './tree.js';

function holdsOnlyComments(text: string): boolean {
  try {
    return tokenize(text, { mode: 'jsonc' }).every(({ type }) => type.endsWith('Comment'));
  } catch {
    return false;
  }
}

function explain(error: unknown, text: string): unknown {
  // The parser recurses, and runs out of stack within some thousand levels.
  if (error instanceof RangeError) return tooDeep(text.search(/[[{]/));
  const { offset } = error as { offset?: number };
  if (offset === undefined) return error;
  const [near] = text.slice(offset, offset + 40).split(/[\r\n]/);
  return new TextError(
    offset,
    `not valid JSON: ${near ? `unexpected ${near}` : 'it ends too early'}. Look for a missing comma, quote or bracket.`,
  );
}

/** The syntax tree of JSON that may have comments and trailing commas, or nothing for an empty text. */
export function jsonSyntax(text: string): ValueNode | undefined {
  try {
    return parse(text, { mode: 'jsonc', allowTrailingCommas: true }).body;
  } catch (error) {
    if (error instanceof RangeError || !holdsOnlyComments(text)) throw explain(error, text);
    return undefined;
  }
}

function treeOf(node: ValueNode, text: string, depth: number): Tree {
  const { offset } = node.loc.start;
  if (node.type !== 'Array' && node.type !== 'Object') {
    const value = 'value' in node ? node.value : null;
    return { offset, value: exactValue(value, text.slice(offset, node.loc.end.offset)) };
  }
  if (depth >= DEEPEST) throw tooDeep(offset);
  const parts = new Map<string, Tree>();
  if (node.type === 'Array') {
    for (const { value } of node.elements) parts.set(String(parts.size), treeOf(value, text, depth + 1));
    return collection('list', offset, parts);
  }
  for (const { name, value } of node.members) {
    const key = name.type === 'String' ? name.value : name.name;
    addPart(parts, key, { ...treeOf(value, text, depth + 1), offset: name.loc.start.offset });
  }
  return collection('object', offset, parts);
}

/** Parses JSON that may have comments and trailing commas. */
export function parseJson(text: string): Tree {
  const root = jsonSyntax(text);
  return root === undefined ? { value: null, offset: 0 } : treeOf(root, text, 0);
}
