import { createHash } from 'node:crypto';
import { lstat, readdir, realpath, stat } from 'node:fs/promises';
import { join, relative, sep } from 'node:path';
import { PluginError } from '../plugin.error.js';
import { isInside } from './paths.js';

const MAX_ENTRIES = 50_000;
const MAX_BYTES = 512 * 2 ** 20;

export interface FolderEntry {
  /** Relative to the plugin's folder, with forward slashes. */
  readonly path: string;
  /** A link to a file counts as that file. Only a link to a folder is a `link`. */
  readonly kind: 'file' | 'link';
  /** Where the content really lies. */
  readonly source: string;
  /** Changes whenever the content may have. */
  readonly stamp: string;
}

/** A Kubernetes volume keeps its revisions in entries that start with two dots, and links to the current files. */
function isHousekeeping(name: string): boolean {
  return name === '.git' || name.startsWith('..');
}

export function portablePath(root: string, path: string): string {
  return relative(root, path).split(sep).join('/');
}

/** Everything that makes up the plugin at `root`, a path free of links, in a fixed order. */
export async function listFiles(root: string): Promise<FolderEntry[]> {
  const entries: FolderEntry[] = [];
  let seen = 0;
  let bytes = 0;

  async function visit(place: string): Promise<void> {
    const own = await lstat(place);
    if (own.isDirectory()) return visitFolder(place);
    const source = own.isSymbolicLink() ? await realpath(place).catch(() => undefined) : place;
    if (source === undefined) return;
    const stats = source === place ? own : await stat(source);
    const path = portablePath(root, place);
    if (stats.isFile()) {
      bytes += stats.size;
      entries.push({ path, kind: 'file', source, stamp: [stats.ino, stats.size, stats.ctimeMs].join() });
    } else if (stats.isDirectory()) {
      // A folder that a Kubernetes volume links to is skipped under its real name, so it is read here.
      const hidden = isInside(root, source) && isHousekeeping(portablePath(root, source).split('/')[0]!);
      if (hidden) return visitFolder(place);
      entries.push({ path, kind: 'link', source, stamp: source });
    }
  }

  async function visitFolder(folder: string): Promise<void> {
    const names = (await readdir(folder)).filter((name) => !isHousekeeping(name));
    seen += names.length;
    if (seen <= MAX_ENTRIES) await Promise.all(names.map((name) => visit(join(folder, name))));
    if (seen > MAX_ENTRIES || bytes > MAX_BYTES) {
      throw new PluginError(
        'too-large',
        'The plugin has more than 50,000 files or 512 MB. Ship it without its development dependencies.',
      );
    }
  }

  await visitFolder(root);
  return entries.sort((a, b) => (a.path < b.path ? -1 : 1));
}

/** Equal for two listings only if nothing was written between them. */
export function fingerprintOf(entries: readonly FolderEntry[]): string {
  return sha256(JSON.stringify(entries.map(({ path, stamp }) => [path, stamp])));
}

export function sha256(content: string | Uint8Array): string {
  return createHash('sha256').update(content).digest('hex');
}
