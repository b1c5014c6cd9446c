import { existsSync } from 'node:fs';
// Not the named import, whose calls webpack replaces with its own `require`.
import Module from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

let file: string | undefined;

function findOwnFile(): string {
  // In a bundle, `import.meta.url` may be missing, or name a file of the machine that built it.
  const url = import.meta.url as string | undefined;
  if (url?.startsWith('file:') && existsSync(fileURLToPath(url))) return fileURLToPath(url);
  return typeof __filename === 'string' ? __filename : join(process.cwd(), 'index.js');
}

/** The path of the file that this package's code runs from: one of its own, or the app's bundle. */
export function loadedFrom(): string {
  return (file ??= findOwnFile());
}

/** Node's `require`, for the packages that are installed beside this one, or beside the bundle that contains it. */
export function nodeRequire(): NodeJS.Require {
  return Module.createRequire(loadedFrom());
}
