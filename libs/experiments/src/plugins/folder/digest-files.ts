import { readFile } from 'node:fs/promises';
import { portablePath, sha256, type FolderEntry } from './list-files.js';

const OPEN_AT_ONCE = 8;

/** By relative path: a file's SHA-256, or where a link to a folder leads. */
export type Digests = ReadonlyMap<string, string>;

/** Reads each file once, so that what `use` gets is exactly what was digested. */
export async function digestFiles(
  root: string,
  entries: readonly FolderEntry[],
  use?: (entry: FolderEntry, content: Buffer) => Promise<void>,
): Promise<Digests> {
  const digests = new Map(entries.map(({ path, source }) => [path, `link:${portablePath(root, source)}`]));
  const files = entries.filter(({ kind }) => kind === 'file').values();
  const readers = Array.from({ length: OPEN_AT_ONCE }, async () => {
    for (const file of files) {
      const content = await readFile(file.source);
      digests.set(file.path, sha256(content));
      await use?.(file, content);
    }
  });
  // No reader may still be writing when the caller cleans up after a failure.
  await Promise.allSettled(readers);
  await Promise.all(readers);
  return digests;
}
