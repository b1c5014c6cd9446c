import { KnownSecrets } from './known-secrets.js';
import { classNameOf, isError } from './labels.js';
import { SnapshotBuilder } from './snapshot.js';
import { boundedText, isUsualSecret, redactedText } from './text.js';

/** An error as plain data, limited in size. */
export interface ErrorSummary {
  readonly name: string;
  readonly message: string;
}

const MAX_MESSAGE = 1000;
const MAX_FRAMES = 20;
const MAX_CAUSES = 3;
const MAX_STACK = 20_000;

/** Escapes control characters and line breaks, so that a string cannot forge a log line. */
export function escapeControlCharacters(text: string): string {
  return text.replace(/[\p{Cc}\u2028\u2029]/gu, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function summaryWithout(error: unknown, known: KnownSecrets, isSecret = isUsualSecret): ErrorSummary {
  try {
    if (isError(error)) {
      known.addFrom(error);
      // Most subclasses never set `name`.
      const name = error.name === 'Error' ? classNameOf(error) : error.name;
      return { name: boundedText(name), message: redactedText(error.message, MAX_MESSAGE, isSecret, known) };
    }
  } catch {
    // Its name or message is no text, so it is shown as any other value.
  }
  const shown = new SnapshotBuilder(isSecret, known).take(error);
  return { name: 'Error', message: typeof shown === 'string' ? shown : String(JSON.stringify(shown)) };
}

/** Summarises anything that can be thrown, and never throws itself. */
export function summarizeError(error: unknown): ErrorSummary {
  return summaryWithout(error, new KnownSecrets());
}

function framesOf({ stack = '', message }: Error): string[] {
  // The message comes first, and may have lines that look like frames.
  const start = stack.indexOf(message);
  const offset = start === -1 ? 0 : start + message.length;
  const lines = stack.slice(offset, offset + MAX_STACK).split('\n');
  return lines
    .filter((line) => /^\s+at /.test(line))
    .slice(0, MAX_FRAMES)
    .map((line) => escapeControlCharacters(boundedText(line)));
}

/** The stack of an error and of its causes, limited in size, with each message on one line. */
export function errorStackOf(error: unknown): string | undefined {
  return stackWithout(error, new KnownSecrets());
}

export function stackWithout(
  error: unknown,
  known: KnownSecrets,
  isSecret = isUsualSecret,
): string | undefined {
  const parts: string[] = [];
  try {
    for (let each = error; isError(each) && parts.length <= MAX_CAUSES; each = each.cause) {
      const { name, message } = summaryWithout(each, known, isSecret);
      parts.push([escapeControlCharacters(`${name}: ${message}`), ...framesOf(each)].join('\n'));
    }
  } catch {
    // The parts so far still help.
  }
  return parts.length === 0 ? undefined : parts.join('\n  Caused by: ');
}
