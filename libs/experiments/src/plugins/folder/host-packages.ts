import { readdirSync, realpathSync } from 'node:fs';
import { mkdir, readdir, symlink, writeFile } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { loadedFrom } from 'nestjs-weft/toolkit';
import { PluginError } from '../plugin.error.js';
import { packageJsonIn, type PackageJson } from './package-json.js';
import { ancestorsOf, isFile, isFolder, isInside, moduleFoldersFrom } from './paths.js';

const here = dirname(loadedFrom());

const readPackage = (folder: string): PackageJson => packageJsonIn(folder) ?? {};

function appFolders(): string[] {
  const script = process.argv[1];
  return [...(script === undefined ? [] : [dirname(resolve(script))]), process.cwd()];
}

function ownFolder(): string | undefined {
  return ancestorsOf(here).find((folder) => readPackage(folder).name === 'nestjs-weft');
}

export function ownVersion(): string {
  return String(readPackage(ownFolder() ?? here).version);
}

/** Which of this package's builds the host runs. */
export function hostFormat(): 'import' | 'require' {
  return isInside(join(ownFolder() ?? here, 'dist', 'cjs'), here) ? 'require' : 'import';
}

/** A file of the host's build. Where the app has bundled this package, it is that of the installed one. */
export function builtFile(path: string): string {
  const folder = ownFolder() ?? findPackage('nestjs-weft');
  if (folder !== undefined) return join(folder, 'dist', hostFormat() === 'require' ? 'cjs' : 'esm', path);
  throw new PluginError(
    'incompatible',
    "The isolation 'full' needs the files of nestjs-weft, which a bundle does not have. Install the package beside the app.",
  );
}

/** The version in the nearest `package.json` above the app's script, else above the working directory. */
export function appVersion(): string | undefined {
  const folders = appFolders().filter((folder) => !folder.includes('node_modules'));
  const versions = folders.flatMap(ancestorsOf).map((folder) => readPackage(folder).version);
  return versions.find((version) => typeof version === 'string');
}

/** The folder of a package that the app has installed. */
export function findPackage(name: string, starts = [...appFolders(), here]): string | undefined {
  const candidates = moduleFoldersFrom(starts).map((folder) => join(folder, name));
  return candidates.find((folder) => isFile(join(folder, 'package.json')));
}

/** By name, the host's folders of Nest, of its peers, of this package and of `listed`. */
export function hostPackages(listed: readonly string[]): Map<string, string> {
  const starts = [here, ...appFolders()];
  const scopes = moduleFoldersFrom(starts).map((folder) => join(folder, '@nestjs'));
  const nest = scopes
    .filter(isFolder)
    .flatMap((scope) => readdirSync(scope).map((name) => `@nestjs/${name}`));
  const packages = new Map<string, string>();
  for (const name of new Set([...listed, ...nest, 'rxjs', 'reflect-metadata', 'nestjs-weft'])) {
    const folder =
      (name === 'nestjs-weft' ? ownFolder() : undefined) ??
      findPackage(name, listed.includes(name) ? undefined : starts);
    if (folder !== undefined) packages.set(name, realpathSync(folder));
    else if (listed.includes(name)) {
      throw new PluginError(
        'incompatible',
        `The manifest lists ${name} in isolation.sharedPackages, but the host has no such package. Install it there, or ship it with the plugin.`,
      );
    }
  }
  return packages;
}

/** Rewrites an `exports` map so that `import` and `require` both lead to the files that `format` leads to. */
export function exportsFor(format: 'import' | 'require', target: unknown): unknown {
  if (typeof target !== 'object' || target === null) return target;
  if (Array.isArray(target)) return target.map((item) => exportsFor(format, item));
  const other = format === 'import' ? 'require' : 'import';
  const isDual = format in target || 'default' in target;
  const entries = Object.entries(target).flatMap(([condition, value]) => {
    if (condition === other && isDual) return [];
    const conditions = condition === format || condition === other ? [format, other] : [condition];
    return conditions.map((name) => [name, exportsFor(format, value)]);
  });
  return Object.fromEntries(entries);
}

export async function link(target: string, place: string): Promise<void> {
  await mkdir(dirname(place), { recursive: true });
  // A junction, unlike a symbolic link, needs no privilege on Windows. Elsewhere the type is ignored.
  await symlink(target, place, isFile(target) ? 'file' : 'junction');
}

/**
 * Makes the package at `folder` importable from `place`. Node follows links before it looks in its module cache, so
 * the importer gets the very objects that the host has. A package with two builds would still give an ES module
 * another copy than a CommonJS host, so it gets an `exports` map that knows only the host's build.
 */
export async function linkHostPackage(folder: string, place: string): Promise<void> {
  const { name, version, type, main, exports } = readPackage(folder);
  const hostExports = exportsFor(hostFormat(), exports);
  if (JSON.stringify(hostExports) === JSON.stringify(exports)) return link(folder, place);
  await mkdir(place, { recursive: true });
  await writeFile(
    join(place, 'package.json'),
    JSON.stringify({ name, version, type, main, exports: hostExports }),
  );
  for (const entry of await readdir(folder)) {
    if (entry !== 'package.json') await link(join(folder, entry), join(place, entry));
  }
}
