import { join } from 'node:path';
import type { SettingsProblem } from '../../definition/problem.js';
import { DocumentError } from '../../files/document.error.js';
import { parseDocument, readBytes, type Document } from '../../files/document.js';
import { problemsOf, refusal } from '../../files/problems.js';
import { sha256 } from '../folder/list-files.js';
import { packageJsonIn, type PackageJson } from '../folder/package-json.js';
import { isFile } from '../folder/paths.js';
import { PluginError } from '../plugin.error.js';
import { manifestSchema, type Manifest } from './manifest.schema.js';

export const MANIFEST_FILE = 'plugin.manifest.json';
export const MANIFEST_FILES = [MANIFEST_FILE, 'package.json'];

export interface FoundManifest {
  readonly manifest: Manifest;
  readonly fileName: string;
  readonly digest: string;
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
  if (document.value === null) throw refusal(document, [{ path: [], message: 'the file is empty.' }]);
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
