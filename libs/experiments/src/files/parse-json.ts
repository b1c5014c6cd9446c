import { printParseErrorCode, visit } from 'jsonc-parser';
import { addPart, collection, DEEPEST, exactValue, TextError, tooDeep, type Tree } from './tree.js';

interface Open {
  readonly offset: number;
  readonly parts: Map<string, Tree>;
  key?: { readonly name: string; readonly offset: number };
}

/** Parses JSON that may have comments and trailing commas. */
export function parseJson(text: string): Tree {
  const top: Open = { offset: 0, parts: new Map() };
  const open = [top];
  const add = (tree: Tree): void => {
    const { parts, key } = open.at(-1)!;
    addPart(parts, key?.name ?? String(parts.size), { ...tree, offset: key?.offset ?? tree.offset });
  };
  const begin = (offset: number): void => {
    if (open.length > DEEPEST) throw tooDeep(offset);
    open.push({ offset, parts: new Map() });
  };
  const end = (kind: 'list' | 'object'): void => {
    const { offset, parts } = open.pop()!;
    add(collection(kind, offset, parts));
  };
  visit(
    text,
    {
      onObjectBegin: begin,
      onArrayBegin: begin,
      onObjectEnd: () => end('object'),
      onArrayEnd: () => end('list'),
      onObjectProperty: (name, offset) => void (open.at(-1)!.key = { name, offset }),
      onLiteralValue: (value: unknown, offset, length) =>
        add({ offset, value: exactValue(value, text.slice(offset, offset + length)) }),
      onError(code, offset, length) {
        const fault = printParseErrorCode(code)
          .replace(/\B[A-Z]/g, ' $&')
          .toLowerCase();
        const near = text.slice(offset, offset + Math.min(length, 40)).split('\n')[0];
        throw new TextError(offset, `not valid JSON: ${fault}${near ? ` at ${near}` : ''}.`);
      },
    },
    { allowTrailingComma: true, allowEmptyContent: true },
  );
  return top.parts.get('0') ?? { value: null, offset: 0 };
}
