import { existsSync, rmSync } from 'node:fs';
import { mkdir, mkdtemp, readdir, realpath, rm, writeFile } from 'node:fs/promises';
import Module from 'node:module';
import { basename, dirname, join, parse, relative, resolve, sep } from 'node:path';
import { loadedFrom } from 'nestjs-weft/toolkit';
import { needsMoreThanContext } from './context-only.js';
import { link, linkHostPackage } from './host-packages.js';
import type { FolderEntry } from './list-files.js';
import { ancestorsOf, isFolder, isInside } from './paths.js';

const SCRIPT = /\.[cm]?[jt]s$/;
const UPWARD_IMPORT = /\b(?:from|import|require)\s*\(?\s*['"`](\.\.\/[^'"`\n]{1,500})['"`]/g;

const existing = new Set<string>();

function removeAll(): void {
  for (const folder of existing) rmSync(folder, { recursive: true, force: true });
}

/**
 * One version of a plugin, copied to a folder of its own. Node caches modules by path, so a new path is the one way
 * to get every file afresh. It also keeps what was checked from changing under a late import or a restarted worker.
 * The copy repeats the plugin's whole path and links to what lies above it, so imports resolve as in the original.
 */
export class PrivateCopy {
  readonly root: string;
  mentionsWeft = false;
  needsAllOfWeft = false;
  private readonly importedFromOutside = new Set<string>();

  private constructor(
    readonly top: string,
    private readonly original: string,
    private readonly hostPackages: ReadonlyMap<string, string>,
  ) {
    this.root = this.mirrored(original);
  }

  static async create(
    workDirectory: string,
    original: string,
    hostPackages: ReadonlyMap<string, string>,
  ): Promise<PrivateCopy> {
    await mkdir(workDirectory, { recursive: true });
    const top = await mkdtemp(join(await realpath(workDirectory), 'weft-plugin-'));
    if (existing.size === 0) process.on('exit', removeAll);
    existing.add(top);
    return new PrivateCopy(top, original, hostPackages);
  }

  async add({ path }: FolderEntry, content: Buffer): Promise<void> {
    if (this.isHostPackage(path)) return;
    const place = join(this.root, path);
    await mkdir(dirname(place), { recursive: true });
    await writeFile(place, content, { mode: 0o700 });
    if (!SCRIPT.test(path)) return;
    if (content.includes('nestjs-weft')) {
      this.mentionsWeft = true;
      this.needsAllOfWeft ||= needsMoreThanContext(content.toString());
    }
    if (path.includes('node_modules/')) return;
    for (const [, specifier] of content.toString().matchAll(UPWARD_IMPORT)) {
      const target = resolve(this.original, dirname(path), specifier!);
      if (!isInside(this.original, target)) this.importedFromOutside.add(target);
    }
  }

  /** After all files: adds the plugin's own links, the host's packages, and what lies above the plugin. */
  async addLinks(
    entries: readonly FolderEntry[],
    linkPackage: (folder: string, place: string, name: string) => Promise<void> = linkHostPackage,
  ): Promise<void> {
    for (const { kind, path, source } of entries) if (kind === 'link') await this.addLink(path, source);
    await Promise.all(
      [...this.hostPackages].map(([name, folder]) =>
        linkPackage(folder, join(this.root, 'node_modules', name), name),
      ),
    );
    for (const folder of ancestorsOf(this.original).slice(1)) {
      await this.linkOutside(join(folder, 'node_modules'));
      await this.linkOutside(join(folder, 'package.json'));
    }
    for (const target of this.importedFromOutside) await this.linkImport(target);
    // Otherwise a package.json in the work directory would decide the format of the plugin's files.
    if (!existsSync(join(this.top, 'package.json'))) await writeFile(join(this.top, 'package.json'), '{}');
  }

  /** Keeps the host's package.json from deciding the format of a plugin that has none of its own. */
  async stateFormat(isModule: boolean): Promise<void> {
    const file = join(this.root, 'package.json');
    if (!existsSync(file)) await writeFile(file, JSON.stringify({ type: isModule ? 'module' : 'commonjs' }));
  }

  async remove(): Promise<void> {
    const { cache } = Module.createRequire(loadedFrom());
    for (const file of Object.keys(cache)) if (file.startsWith(this.top + sep)) delete cache[file];
    await rm(this.top, { recursive: true, force: true, maxRetries: 2 });
    existing.delete(this.top);
    if (existing.size === 0) process.off('exit', removeAll);
  }

  private mirrored(path: string): string {
    return join(this.top, relative(parse(path).root, path));
  }

  private isHostPackage(path: string): boolean {
    const owners = path.matchAll(/(?<=^|\/)node_modules\/((?:@[^/]+\/)?[^/]+)/g);
    return [...owners].some(([, name]) => this.hostPackages.has(name!));
  }

  private async addLink(path: string, source: string): Promise<void> {
    if (this.isHostPackage(path)) return;
    const target = isInside(this.original, source) ? this.mirrored(source) : source;
    // The host's packages go into these folders, and must not be written through a link into someone else's.
    if (!/^node_modules(?:\/@[^/]+)?$/.test(path)) return link(target, join(this.root, path));
    for (const name of await readdir(source)) await this.addLink(`${path}/${name}`, join(source, name));
  }

  private async linkOutside(path: string): Promise<void> {
    if (path === this.original || !existsSync(path)) return;
    if (!isInside(path, this.original)) {
      if (!existsSync(this.mirrored(path))) await link(path, this.mirrored(path));
      return;
    }
    // An installed plugin lies in this very folder, so the packages beside it are linked one by one.
    const names = (await readdir(path)).filter((name) => !name.startsWith('.'));
    await Promise.all(names.map((name) => this.linkOutside(join(path, name))));
  }

  private async linkImport(target: string): Promise<void> {
    const branch = ancestorsOf(target).findLast((path) => !isInside(path, this.original));
    if (branch === undefined || !isFolder(dirname(branch))) return;
    // `require` may leave out the extension.
    for (const name of await readdir(dirname(branch))) {
      if ([name, parse(name).name].includes(basename(branch)))
        await this.linkOutside(join(dirname(branch), name));
    }
  }
}
