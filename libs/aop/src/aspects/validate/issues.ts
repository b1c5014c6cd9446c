// Libraries quote the input in their messages and paths. Issues go to clients and logs, so it is taken out here.
import { types } from 'node:util';
import { escapeControlCharacters } from '../../toolkit/index.js';
import { fieldTestOf } from './schema-nodes.js';
import type { ValidationIssue } from './validate.errors.js';
import type { SchemaIssue, StandardSchema } from './validate.options.js';

export const MOST_ISSUES = 50;
const LONGEST_MESSAGE = 500;
const DEEPEST_PATH = 32;
/** How many parts of a value are looked for in a message. */
const MOST_PARTS = 2000;
/** Shorter text from elsewhere in the value is more likely a word of the message than a quotation. */
const SHORTEST_DISTINCT = 4;

const HIDDEN = '*';
const UNSPECIFIC = 'Invalid value';

type IsField = (key: string) => boolean;
/** What the libraries add to the standard's fields. */
type RichIssue = SchemaIssue & Readonly<Record<string, unknown>>;

function partOf(value: unknown, key: unknown): unknown {
  if (types.isMap(value)) return value.get(key);
  return Object(value) === value
    ? Object.getOwnPropertyDescriptor(value, key as PropertyKey)?.value
    : undefined;
}

function entriesOf(value: object): Iterable<readonly [unknown, unknown]> {
  if (types.isMap(value)) return value;
  if (types.isSet(value) || Array.isArray(value))
    return firstOf(value).map((item) => [undefined, item] as const);
  return ArrayBuffer.isView(value) ? [] : Object.keys(value).map((key) => [key, partOf(value, key)] as const);
}

function firstOf(items: Iterable<unknown>): unknown[] {
  const first: unknown[] = [];
  for (const item of items) if (first.push(item) > MOST_PARTS) break;
  return first;
}

/** The texts and numbers in some values, with the keys that are no fields. It stops at `MOST_PARTS`. */
function textsIn(values: readonly unknown[], isField: IsField): { texts: string[]; isComplete: boolean } {
  const texts: string[] = [];
  const parts = new Set(values);
  for (const part of parts) {
    if (typeof part === 'string') texts.push(part, part.trim(), JSON.stringify(part).slice(1, -1));
    else if (typeof part === 'number' || typeof part === 'bigint') texts.push(String(part));
    else if (types.isDate(part)) texts.push(String(part), JSON.stringify(part).slice(1, -1));
    else if (typeof part === 'object' && part !== null) {
      for (const [key, each] of entriesOf(part)) {
        if (parts.size > MOST_PARTS) return { texts, isComplete: false };
        parts.add(each);
        if (typeof key !== 'string' || !isField(key)) parts.add(key);
      }
    }
  }
  return { texts, isComplete: true };
}

/** The message without the part in which its library always quotes the input. */
function withoutQuotation({ message, expected }: RichIssue, vendor: string | undefined): string {
  const text = String(message);
  // ArkType's message has the path and the value around what it expected.
  if (vendor === 'arktype' && / \(was |must be/.test(text) && typeof expected === 'string') {
    const wanted = expected.replace(/ \(was .*/s, '');
    // For a union, `expected` is a sentence already.
    return wanted.includes('must be') ? wanted : `Must be ${wanted}`;
  }
  if (vendor === 'valibot') return text.replace(/(?: but received|: Received) .*/s, '');
  // Zod 4 names only the type that it received. Zod 3 quotes the value for an enum.
  return text.replace(/,? received ['"].*/s, '');
}

const isWordCharacter = (character = ''): boolean => /[\p{L}\p{N}]/u.test(character);

/** Hides each of `texts`, in any letter case. A short one counts only as a whole word. */
function hide(message: string, texts: Iterable<string>): string {
  // Lower case can change a text's length, and the positions have to stay.
  const fold = (text: string): string => text.replaceAll('İ', 'i').toLowerCase();
  const folded = fold(message);
  const isHidden = new Uint8Array(message.length);
  for (const given of texts) {
    if (given.length > message.length || given.trim() === '') continue;
    const text = fold(given);
    for (let at = folded.indexOf(text); at !== -1; at = folded.indexOf(text, at + 1)) {
      const end = at + text.length;
      const isInWord = isWordCharacter(folded[at - 1]) || isWordCharacter(folded[end]);
      if (text.length >= SHORTEST_DISTINCT || !isInWord) isHidden.fill(1, at, end);
    }
  }
  return message.replace(/[^]/g, (unit, at: number) =>
    !isHidden[at] ? unit : isHidden[at - 1] ? '' : HIDDEN,
  );
}

/** Turns what one schema said of one value into issues that hold no part of that value. */
export function safeIssues(
  schema: StandardSchema,
  value: unknown,
  issues: readonly SchemaIssue[],
  argument?: number,
): ValidationIssue[] {
  const isField = fieldTestOf(schema);
  const elsewhere = textsIn([value], isField).texts.filter(
    (text) => text.length >= SHORTEST_DISTINCT && !isField(text),
  );
  return (firstOf(issues) as RichIssue[]).slice(0, MOST_ISSUES).map((issue) => {
    const keys = Array.from(issue.path ?? [], (step) => (typeof step === 'object' ? step?.key : step));
    const hiddenKeys: unknown[] = [];
    let reached = value;
    const path = keys.map((key) => {
      // After a transformation, a path can lead through parts that the input does not have.
      const isIndex = typeof key === 'number' && (Array.isArray(reached) || typeof reached !== 'object');
      reached = partOf(reached, key);
      if (isIndex || (typeof key === 'string' && isField(key))) return key;
      hiddenKeys.push(key);
      return HIDDEN;
    });
    // `input` and `data` are the value as that step of the schema saw it.
    const own = textsIn([reached, issue.input, issue.data, ...hiddenKeys], isField);
    // With a limit of 0 and a value of 0, the 0 in the message is the limit.
    const limits = [issue.minimum, issue.maximum, issue.requirement, issue.rule].flatMap((limit) =>
      typeof limit === 'number' || typeof limit === 'bigint' ? [String(limit)] : [],
    );
    const quotable = new Set([...own.texts, ...elsewhere].filter((text) => !limits.includes(text)));
    const text = withoutQuotation(issue, schema['~standard'].vendor);
    const canBeChecked = own.isComplete && text.length <= LONGEST_MESSAGE;
    return {
      ...(argument !== undefined && { argument }),
      path: path.slice(0, DEEPEST_PATH),
      message: canBeChecked ? escapeControlCharacters(hide(text, quotable)) : UNSPECIFIC,
    };
  });
}
