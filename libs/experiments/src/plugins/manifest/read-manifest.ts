import { realpathSync } from 'node:fs';
import { join, resolve, win32 } from 'node:path';
import type { SettingsProblem } from '../../definition/problem.js';
import { DocumentError } from '../../files/document.error.js';
import { parseDocument, readBytes, readDocument, type Document } from '../../files/document.js';
import { problemsOf, refusal } from '../../files/problems.js';
import { portablePath, sha256 } from '../folder/list-files.js';
import { ancestorsOf, isFile, isFolder, isInside } from '../folder/paths.js';
import { PluginError } from '../plugin.error.js';
import { manifestSchema, type Manifest } from './manifest.schema.js';

export const MANIFEST_FILE = 'plugin.manifest.json';
export const MANIFEST_FILES = [MANIFEST_FILE, 'package.json'];
const ENDINGS = ['', '.js', '.mjs', '.cjs', '/index.js', '/index.mjs', '/index.cjs'];

interface PackageJson {
  readonly type?: unknown;
  readonly main?: unknown;
  readonly exports?: unknown;
  readonly weft?: unknown;
}

export interface FoundManifest {
  readonly manifest: Manifest;
  readonly fileName: string;
  readonly digest: string;
}

function packageJsonIn(folder: string): PackageJson | undefined {
  try {
    const file = join(folder, 'package.json');
    return isFile(file) ? ((readDocument(file).value ?? {}) as PackageJson) : undefined;
  } catch {
    return undefined;
  }
}

export function hasManifest(folder: string): boolean {
  if (isFile(join(folder, MANIFEST_FILE))) return true;
  if (!isFile(join(folder, 'package.json'))) return false;
  // One that cannot be read may well be a plugin's, and loading it says what is wrong.
  const packageJson = packageJsonIn(folder);
  return packageJson === undefined || packageJson.weft !== undefined;
}

/** An alias and an export's name are both names in `plugin:<id>/<name>`, so none may mean two classes. */
function clashes({ services }: Manifest, document: Document, base: string[]): SettingsProblem[] {
  const places = services.flatMap(({ implementations }, service) =>
    implementations.map((entry, index) => ({
      ...entry,
      path: [...base, 'services', service, 'implementations', index],
    })),
  );
  const owners = new Map(places.map((place) => [place.type, place]));
  const aliased = new Set<string>();
  return places.flatMap((place) => {
    if (place.alias === undefined) return [];
    const other = owners.get(place.alias);
    const isFree = other === undefined || (other.type === place.type && !aliased.has(place.alias));
    aliased.add(place.alias);
    if (isFree) owners.set(place.alias, place);
    if (isFree || (other.type === place.type && other.path.at(-3) !== place.path.at(-3))) return [];
    const where = `${other.path.join('.')} (line ${document.lineOf(other.path)})`;
    const message = `a duplicate: ${place.type} cannot have it, since it names ${other.type} at ${where}. Rename one.`;
    return [{ path: [...place.path, 'alias'], message }];
  });
}

export function parseManifest(bytes: Uint8Array, fileName: string): Manifest {
  const document = parseDocument(bytes, fileName);
  const base = fileName === MANIFEST_FILE ? [] : ['weft'];
  const result = manifestSchema.safeParse(
    base.length === 0 ? document.value : (document.value as PackageJson | null)?.weft,
  );
  if (!result.success) throw refusal(document, problemsOf(result.error, base));
  const problems = clashes(result.data, document, base);
  if (problems.length > 0) throw refusal(document, problems);
  return result.data;
}

export function readManifest(root: string): FoundManifest {
  if (!hasManifest(root)) {
    throw new PluginError(
      'incomplete',
      `It has no ${MANIFEST_FILE}, and no package.json with the key "weft". \`weft plugin manifest\` writes one.`,
    );
  }
  const fileName = MANIFEST_FILES.find((name) => isFile(join(root, name)))!;
  try {
    const bytes = readBytes(join(root, fileName), fileName);
    return { manifest: parseManifest(bytes, fileName), fileName, digest: sha256(bytes) };
  } catch (cause) {
    throw cause instanceof DocumentError ? new PluginError('bad-manifest', cause.message, { cause }) : cause;
  }
}

function entryOf(target: unknown): string | undefined {
  if (typeof target !== 'object' || target === null) return typeof target === 'string' ? target : undefined;
  const conditions = target as Record<string, unknown>;
  return entryOf(['.', 'node', 'import', 'require', 'default'].map((key) => conditions[key]).find(Boolean));
}

/** The plugin's main file, relative to `root`. Without `main`, it is the one that its package.json names. */
export function findMain(root: string, given: string | undefined): string {
  const packageJson = packageJsonIn(root);
  const main = given ?? entryOf(packageJson?.exports) ?? entryOf(packageJson?.main) ?? '.';
  const outside = (): PluginError =>
    new PluginError(
      'not-allowed',
      `main is ${JSON.stringify(main)}, which leads outside the plugin's folder. Name a file inside it.`,
    );
  const place = resolve(root, main.replaceAll('\\', '/'));
  if (win32.isAbsolute(main) || !isInside(root, place)) throw outside();
  const file = ENDINGS.map((ending) => place + ending).find((path) => isInside(root, path) && isFile(path));
  if (file === undefined) {
    const fault = isFolder(place) ? 'holds no index.js' : 'does not exist';
    throw new PluginError(
      'incomplete',
      `main is ${JSON.stringify(main)}, which ${fault}. Build the plugin, or correct main.`,
    );
  }
  if (!isInside(root, realpathSync(file))) throw outside();
  return portablePath(root, file);
}

/** Whether Node takes the file for an ES module before it has looked inside. */
export function isModuleFile(file: string): boolean {
  if (/\.[cm][jt]s$/.test(file)) return /\.m[jt]s$/.test(file);
  const owner = ancestorsOf(file).find((folder) => isFile(join(folder, 'package.json')));
  return owner !== undefined && packageJsonIn(owner)?.type === 'module';
}
