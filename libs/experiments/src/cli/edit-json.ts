import type { ValueNode } from '@humanwhocodes/momoa';
import { jsonSyntax } from '../files/parse-json.js';

function nested(path: readonly string[], value: unknown): unknown {
  return path.reduceRight((inner, key) => ({ [key]: inner }), value);
}

function setIn(text: string, node: ValueNode, path: readonly string[], value: unknown): string {
  const { start, end } = node.loc;
  const newline = text.includes('\r\n') ? '\r\n' : '\n';
  const indent = /^[ \t]*/.exec(text.slice(text.lastIndexOf('\n', start.offset) + 1))![0];
  const printed = (part: unknown, margin: string): string =>
    JSON.stringify(part, null, 2).replaceAll('\n', newline + margin);
  const [key, ...rest] = path;
  if (key === undefined || node.type !== 'Object' || node.members.length === 0) {
    return text.slice(0, start.offset) + printed(nested(path, value), indent) + text.slice(end.offset);
  }
  const member = node.members.find(({ name }) => name.type === 'String' && name.value === key);
  if (member !== undefined) return setIn(text, member.value, rest, value);
  const margin = `${indent}  `;
  const added = `,${newline}${margin}${JSON.stringify(key)}: ${printed(nested(rest, value), margin)}`;
  const after = node.members.at(-1)!.loc.end.offset;
  return text.slice(0, after) + added + text.slice(after);
}

/** Sets the value at `path`, and leaves the rest of the text as it was written, comments included. */
export function withJsonValue(text: string, path: readonly string[], value: unknown): string {
  return setIn(text, jsonSyntax(text)!, path, value);
}
