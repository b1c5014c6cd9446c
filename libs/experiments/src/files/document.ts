import { isUtf8 } from 'node:buffer';
import { readFileSync, statSync } from 'node:fs';
import { LineCounter } from 'yaml';
import { decode, UNREADABLE } from './decode.js';
import { DocumentError } from './document.error.js';
import { parseJson } from './parse-json.js';
import { parseYaml } from './parse-yaml.js';
import { TextError, type Tree } from './tree.js';

const LARGEST = 1024 * 1024;
const REASONS: Record<string, string> = {
  ENOENT: 'there is no such file',
  EACCES: 'this process may not read it',
};

/** A parsed YAML or JSON file. */
export interface Document {
  readonly fileName: string;
  /** Null for a file with nothing in it. */
  readonly value: unknown;
  /** The line, from 1, of the value at these keys, or of the nearest one around it that exists. */
  lineOf(path: readonly PropertyKey[]): number;
}

function checkSize(size: number, fileName: string): void {
  if (size > LARGEST) throw new DocumentError(`${fileName}: it is too large: the limit is 1 MB.`);
}

function isJson(text: string, fileName: string): boolean {
  return /\.json[c5]?$/i.test(fileName) || (!/\.ya?ml$/i.test(fileName) && /^\s*[{/]/.test(text));
}

function lineFinder(text: string): (offset: number) => number {
  const lines = new LineCounter();
  lines.addNewLine(0);
  for (const { index } of text.matchAll(/\n/g)) lines.addNewLine(index + 1);
  return (offset) => lines.linePos(offset).line;
}

// In a comment such text does no harm, but a misread value would silently match nobody.
function checkReadable({ value, offset, parts }: Tree, key = ''): void {
  if (key.includes(UNREADABLE) || (typeof value === 'string' && value.includes(UNREADABLE))) {
    throw new TextError(
      offset,
      'this text is in a code page that cannot be told from others. Save the file as UTF-8.',
    );
  }
  parts?.forEach(checkReadable);
}

function offsetOf(root: Tree, path: readonly PropertyKey[]): number {
  let tree = root;
  for (const key of path) {
    const part = tree.parts?.get(String(key));
    if (part === undefined) break;
    tree = part;
  }
  return tree.offset;
}

/**
 * Parses YAML, or JSON with comments, in whichever encoding it was saved.
 * @param fileName Says which of the two it is, and is named in errors.
 * @throws DocumentError
 */
export function parseDocument(bytes: Uint8Array, fileName: string): Document {
  checkSize(bytes.length, fileName);
  const text = decode(bytes);
  const lineAt = lineFinder(text);
  try {
    if (text.includes('\0'))
      throw new TextError(text.indexOf('\0'), 'this is not text. Save the file as UTF-8.');
    const tree = isJson(text, fileName) ? parseJson(text) : parseYaml(text);
    if (!isUtf8(bytes)) checkReadable(tree);
    return { fileName, value: tree.value, lineOf: (path) => lineAt(offsetOf(tree, path)) };
  } catch (error) {
    if (!(error instanceof TextError)) throw error;
    throw new DocumentError(`${fileName}:${lineAt(error.offset)}: ${error.message}`);
  }
}

/** The bytes of a regular file within the size limit. @throws DocumentError */
export function readBytes(path: string, fileName = path): Buffer {
  try {
    const stats = statSync(path);
    // Reading a pipe or a device might never end.
    if (!stats.isFile()) throw new DocumentError(`${fileName}: it is not a file.`);
    checkSize(stats.size, fileName);
    return readFileSync(path);
  } catch (error) {
    if (error instanceof DocumentError) throw error;
    const { code = 'an unknown fault' } = error as NodeJS.ErrnoException;
    throw new DocumentError(`${fileName}: ${REASONS[code] ?? `it cannot be read (${code})`}.`, {
      cause: error,
    });
  }
}

/**
 * Reads and parses a YAML or JSON file.
 * @param fileName What errors call the file, where its path should not be shown.
 * @throws DocumentError
 */
export function readDocument(path: string, fileName = path): Document {
  return parseDocument(readBytes(path, fileName), fileName);
}
