import { realpathSync } from 'node:fs';
import { resolve } from 'node:path';
import { isFolder, isInside } from '../folder/paths.js';
import { PluginError } from '../plugin.error.js';

/** Refuses a path, free of links, that lies outside the allowed directories. With no list, any path passes. */
export function assertAllowed(path: string, allowed: readonly string[] | undefined, subject: string): void {
  if (allowed === undefined) return;
  // Resolved on each check: a deployment may create such a directory, or repoint it, after the boot.
  const directories = allowed.map((directory) =>
    isFolder(directory) ? realpathSync(directory) : resolve(directory),
  );
  if (directories.some((directory) => isInside(directory, path))) return;
  throw new PluginError(
    'not-allowed',
    `${subject} leads to ${path}, outside allowedDirectories. Move it into one of them, or add its directory.`,
  );
}
