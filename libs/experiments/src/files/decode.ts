import { isUtf8 } from 'node:buffer';

function utf16Encoding([first, second]: Uint8Array): string | undefined {
  // Without a byte-order mark, the zero half of the first character, which is ASCII, gives it away.
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return undefined;
}

/** A file's text with `\n` for line ends: from UTF-8 or UTF-16, and otherwise from Windows-1252. */
export function decode(bytes: Uint8Array): string {
  const decoder = new TextDecoder(utf16Encoding(bytes) ?? (isUtf8(bytes) ? 'utf-8' : 'windows-1252'));
  // Unless it streams, Node 20 reads Windows-1252 as Latin-1, which has no euro sign or curly quotes.
  const text = decoder.decode(bytes, { stream: true }) + decoder.decode();
  return text.replace(/^(\uFEFF|ï»¿)+/, '').replace(/\r\r?\n|\r/g, '\n');
}
