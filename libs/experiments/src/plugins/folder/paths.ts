import { statSync } from 'node:fs';
import { dirname, isAbsolute, join, relative, sep } from 'node:path';

/** True also for the folder itself. Compares text, so both paths must be free of links. */
export function isInside(folder: string, path: string): boolean {
  const way = relative(folder, path);
  return way !== '..' && !way.startsWith(`..${sep}`) && !isAbsolute(way);
}

/** Even looking at such a path makes Windows contact the server that it names. */
export function isUncPath(path: string): boolean {
  return /^[\\/]{2}/.test(path);
}

/** The folder itself, and each one above it. */
export function ancestorsOf(folder: string): string[] {
  const parent = dirname(folder);
  return parent === folder ? [folder] : [folder, ...ancestorsOf(parent)];
}

function kindOf(path: string): 'file' | 'folder' | undefined {
  try {
    const stats = statSync(path, { throwIfNoEntry: false });
    return stats?.isDirectory() ? 'folder' : stats?.isFile() ? 'file' : undefined;
  } catch {
    return undefined;
  }
}

export function isFile(path: string): boolean {
  return kindOf(path) === 'file';
}

export function isFolder(path: string): boolean {
  return kindOf(path) === 'folder';
}

/** The `node_modules` folders that Node would search from each of `starts`, nearest first. */
export function moduleFoldersFrom(starts: string[]): string[] {
  const folders = starts.flatMap(ancestorsOf).map((folder) => join(folder, 'node_modules'));
  return [...new Set(folders)].filter(isFolder);
}
