import type { Type } from '@nestjs/common';
import { z } from 'zod';
import { hashText, type NotPortable, type Values } from '../../../toolkit/index.js';

const PLAIN = 'weft1';
/** A process that knows only the first format would read the placeholders in this one as values. */
const WITH_CODECS = 'weft2';

const storedSchema = z.lazy(() =>
  z.object({
    values: z.array(z.unknown()),
    /** Each tag, with its token from before the load. */
    tokens: z.array(z.tuple([z.string(), z.string()])),
    storedAt: z.number(),
    freshUntil: z.number(),
    keepUntil: z.number(),
  }),
);

/** An entry as a shared store holds it. */
export type StoredEntry = z.output<typeof storedSchema>;

/** Text for any store: the format's version, a checksum that also covers the key, and V8's serialisation. */
export function encodeEntry(
  key: string,
  entry: StoredEntry,
  types: readonly Type[],
  values: Values,
): string | NotPortable {
  const payload = values.serialize(entry, types);
  if ('what' in payload) return payload;
  return `${payload.usesCodecs ? WITH_CODECS : PLAIN}.${hashText(key + payload.text)}.${payload.text}`;
}

/** `undefined` for anything that this version of the package and of the app cannot read. */
export function decodeEntry(
  key: string,
  text: unknown,
  types: readonly Type[],
  values: Values,
): StoredEntry | undefined {
  if (typeof text !== 'string') return undefined;
  const [version, checksum, payload = ''] = text.split('.', 3);
  if ((version !== PLAIN && version !== WITH_CODECS) || checksum !== hashText(key + payload))
    return undefined;
  return storedSchema.safeParse(values.deserialize(payload, types)?.value).data;
}

/** As `decodeEntry`, but also for an entry with a value of a library whose class this process has yet to meet. */
export async function readEntry(
  key: string,
  text: unknown,
  types: readonly Type[],
  values: Values,
): Promise<StoredEntry | undefined> {
  const entry = decodeEntry(key, text, types, values);
  if (entry !== undefined || typeof text !== 'string' || !text.startsWith(`${WITH_CODECS}.`)) return entry;
  await values.importClasses(text.slice(text.lastIndexOf('.') + 1), types);
  return decodeEntry(key, text, types, values);
}
