import { writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { decode } from '../files/decode.js';
import { readBytes, readDocument } from '../files/document.js';
import { digestFiles } from '../plugins/folder/digest-files.js';
import { findPackage, hostPackages } from '../plugins/folder/host-packages.js';
import { listFiles } from '../plugins/folder/list-files.js';
import { findMain, isModuleFile } from '../plugins/folder/main-file.js';
import { isFile } from '../plugins/folder/paths.js';
import { PrivateCopy } from '../plugins/folder/private-copy.js';
import { typesOf, type Manifest } from '../plugins/manifest/manifest.schema.js';
import { MANIFEST_FILE, parseManifest, readManifest } from '../plugins/manifest/read-manifest.js';
import { pluginTrialOf } from '../plugins/plugin-trial.decorator.js';
import { importEntry, type Exports } from '../plugins/runtime/import-entry.js';
import { exportedClass } from '../plugins/runtime/plugin-classes.js';
import { withJsonValue } from './edit-json.js';
import { rootOf } from './plugin-keys.js';

interface Written {
  main?: string;
  name?: string;
  version?: string;
  weft?: Written;
  plugin?: { id?: string };
  services?: unknown;
}

function read(root: string, name: string): Written | undefined {
  return isFile(join(root, name))
    ? ((readDocument(join(root, name), name).value ?? {}) as Written)
    : undefined;
}

async function exportsOf(root: string, main: string): Promise<Exports> {
  const isModule = isModuleFile(root, join(root, main));
  const run = (file: string): Promise<Exports> => importEntry({ file, isModule });
  if (findPackage('nestjs-weft', [root]) !== undefined) return run(join(root, main));
  // With nothing installed beside it, the plugin borrows this command's packages, as it will the host's.
  const entries = await listFiles(root);
  const copy = await PrivateCopy.create(tmpdir(), root, hostPackages([]));
  try {
    await digestFiles(root, entries, (entry, content) => copy.add(entry, content));
    if (main.endsWith('.js')) await copy.stateFormat(isModule);
    await copy.addLinks(entries);
    return await run(join(copy.root, main));
  } finally {
    await copy.remove();
  }
}

function servicesOf(exports: Exports): Manifest['services'] {
  const services = new Map<string, Manifest['services'][number]['implementations']>();
  const named = typeof exports === 'function' ? [['default', exports] as const] : Object.entries(exports);
  const seen = new Set<unknown>();
  for (const [type, value] of named.toSorted(([a], [b]) => (a < b ? -1 : 1))) {
    const mark = seen.has(value) ? undefined : pluginTrialOf(value);
    if (mark === undefined) continue;
    seen.add(value);
    services.set(mark.interface, [
      ...(services.get(mark.interface) ?? []),
      { type, ...(mark.alias && { alias: mark.alias }) },
    ]);
  }
  return [...services].map(([name, implementations]) => ({ interface: name, implementations }));
}

function edited(text: string, changes: Array<[string[], unknown]>): string {
  return changes.reduce((result, [path, value]) => withJsonValue(result, path, value), text);
}

/** Sets `services`, and leaves the rest of a manifest that exists as it was written, comments included. */
export async function writeManifest(
  folder: string,
  options: { main?: string; id?: string; check?: boolean },
): Promise<string> {
  const root = rootOf(folder);
  const packageJson = read(root, 'package.json');
  const standalone = read(root, MANIFEST_FILE);
  const current = standalone ?? packageJson?.weft;
  const [fileName, base] =
    standalone === undefined && current !== undefined ? ['package.json', ['weft']] : [MANIFEST_FILE, []];
  const main = findMain(root, options.main ?? current?.main);
  const exports = await exportsOf(root, main);
  const services = servicesOf(exports);
  if (services.length === 0 && current?.services !== undefined) {
    // A plugin in plain JavaScript, as `weft plugin new` makes it, lists its classes itself.
    for (const type of typesOf(readManifest(root).manifest)) exportedClass(exports, type);
    return `No class is marked with @PluginTrial, so ${fileName} stays as it is. Its classes are all exported.`;
  }
  if (services.length === 0) {
    throw new Error(
      `${main} exports no class marked with @PluginTrial({ interface, alias }) from nestjs-weft/plugins.`,
    );
  }
  if (options.check) {
    if (JSON.stringify(current?.services) === JSON.stringify(services)) return `${fileName} is up to date.`;
    throw new Error(`${fileName} is out of date. Run \`weft plugin manifest\`.`);
  }

  const id = options.id ?? (packageJson?.name ?? basename(root)).replace(/^@/, '').replace('/', '.');
  const plugin = { id, name: packageJson?.name ?? id, version: packageJson?.version ?? '1.0.0' };
  const changes: Array<[string[], unknown]> = [[[...base, 'services'], services]];
  if (options.main !== undefined) changes.push([[...base, 'main'], main]);
  if (options.id !== undefined) changes.push([[...base, 'plugin', 'id'], id]);
  const text =
    current === undefined
      ? `${JSON.stringify({ manifestVersion: '1.0', main, plugin, services }, null, 2)}\n`
      : edited(decode(readBytes(join(root, fileName), fileName)), changes);
  parseManifest(Buffer.from(text), fileName);
  await writeFile(join(root, fileName), text);
  return `Wrote ${fileName}: ${services.flatMap(({ implementations }) => implementations.map(({ type }) => type)).join(', ')}.`;
}
