import { isUtf8 } from 'node:buffer';

/** Stands in the text for bytes whose meaning cannot be told. */
export const UNREADABLE = '\uFFFD';

// Western text has accents here and there among ASCII letters. Other scripts have whole words of high bytes.
const NOT_WESTERN = /[\x81\x83\x8d\x8f\x90\x9d]|[\x80-\xff]{4}|^[^a-z]?[\xb0-\xff]{2,}[^a-z]?$/i;

function utf16Encoding([first, second]: Uint8Array): string | undefined {
  // Without a byte-order mark, the zero half of the first character, which is ASCII, gives it away.
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return undefined;
}

// Run by run, since a UTF-8 file that an old editor has touched holds both encodings.
function decodeLegacy(bytes: Uint8Array): string {
  const windows1252 = new TextDecoder('windows-1252');
  const raw = Buffer.from(bytes).toString('latin1');
  return raw.replace(/[\x80-\xff]+/g, (run, at: number) => {
    const runBytes = Buffer.from(run, 'latin1');
    if (isUtf8(runBytes)) return runBytes.toString();
    if (NOT_WESTERN.test(raw.slice(Math.max(at - 1, 0), at + run.length + 1))) return UNREADABLE;
    // Unless it streams, Node 20 reads Windows-1252 as Latin-1, which has no euro sign or curly quotes.
    return windows1252.decode(runBytes, { stream: true });
  });
}

/** A file's text with `\n` for line ends: from UTF-8 or UTF-16, and otherwise from Windows-1252. */
export function decode(bytes: Uint8Array): string {
  const encoding = utf16Encoding(bytes) ?? (isUtf8(bytes) ? 'utf-8' : undefined);
  const text = encoding === undefined ? decodeLegacy(bytes) : new TextDecoder(encoding).decode(bytes);
  return text.replace(/^(\uFEFF|ï»¿)+/, '').replace(/\r\r?\n|\r/g, '\n');
}
