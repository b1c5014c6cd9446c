import { createHash } from 'node:crypto';

const LONGEST_KEY = 256;

/** The SHA-256 hash of a text, in base64url. It is the same in every process. */
export function hashText(text: string): string {
  // UTF-8 would turn all lone surrogates into one character.
  return createHash('sha256').update(text, 'utf16le').digest('base64url');
}

/** `text` itself, or its hash if it is long, so that a key never keeps a large argument in memory. */
export function boundedKey(text: string): string {
  return text.length <= LONGEST_KEY ? text : `#${hashText(text)}`;
}
