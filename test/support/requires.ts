import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const projectRoot = fileURLToPath(new URL('../..', import.meta.url));
export const vectorsFolder = join(projectRoot, '../shared/vectors');

export function findProgram(name: string, extraFolders: string[] = []) {
  const folders = [...extraFolders, ...(process.env.PATH ?? '').split(delimiter)];
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

/** `describe` where `found` is truthy. Otherwise the suite is skipped with a notice, or fails in CI. */
export function describeWith(what: string, found: unknown): (title: string, body: () => void) => void {
  // `describe` is looked up late, since the soak uses the servers outside Jest.
  if (found) return (title, body) => describe(title, body);
  return (title, body) => {
    if (process.env.CI) {
      test(title, () => {
        throw new Error(`${what} is missing, and CI may not skip "${title}".`);
      });
      return;
    }
    process.stderr.write(`SKIPPED "${title}": ${what} is missing.\n`);
    describe.skip(title, body);
  };
}

export const describeWithVectors = describeWith('../shared/vectors', existsSync(vectorsFolder));
