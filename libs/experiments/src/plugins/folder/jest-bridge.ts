import { mkdir, readdir, writeFile } from 'node:fs/promises';
import Module from 'node:module';
import { join } from 'node:path';
import { runInThisContext } from 'node:vm';
import { isNodesOwnRealm } from '../runtime/import-entry.js';
import { loadedFrom } from 'nestjs-weft/toolkit';
import { hostFormat, link } from './host-packages.js';
import { packageJsonIn } from './package-json.js';

const HOST_REQUIRE = 'nestjs-weft:host-require';

/** In Jest's CommonJS mode the host's modules live in Jest's registry, while only Node can load an ES module. */
export function isHostUnderJest(): boolean {
  return !isNodesOwnRealm && hostFormat() === 'require';
}

// Node finds the names that a CommonJS file exports by reading it, and follows the line that never runs.
function standInFor(file: string): string {
  const path = JSON.stringify(file);
  return `module.exports = globalThis[Symbol.for('${HOST_REQUIRE}')](${path});\n0 && (module.exports = require(${path}));\n`;
}

function entryPointsOf(folder: string): Array<[subpath: string, file: string]> {
  const { name, exports } = packageJsonIn(folder) ?? {};
  const { resolve } = Module.createRequire(join(folder, 'package.json'));
  const subpaths = Object.keys(exports ?? {}).filter((key) => /^\.\/[^*.]+$/.test(key));
  return ['.', ...subpaths].flatMap((subpath): Array<[string, string]> => {
    try {
      return [[subpath, resolve(exports === undefined ? folder : String(name) + subpath.slice(1))]];
    } catch {
      // It has no build for `require`, so the host cannot have loaded it.
      return [];
    }
  });
}

/** Makes the package at `folder` importable from `place`, with entry points that give the test's own objects. */
export async function bridgeHostPackage(folder: string, place: string): Promise<void> {
  const entryPoints = entryPointsOf(folder);
  if (entryPoints.length === 0) return link(folder, place);
  const node = runInThisContext('globalThis') as typeof globalThis;
  Reflect.set(node, Symbol.for(HOST_REQUIRE), Module.createRequire(loadedFrom()));
  // What TypeScript emits for a decorated class must land where the test's Nest reads it.
  Reflect.set(node.Reflect, 'metadata', Reflect.get(Reflect, 'metadata'));

  await mkdir(place, { recursive: true });
  const exports: Record<string, string> = { './*': './*' };
  for (const [index, [subpath, file]] of entryPoints.entries()) {
    exports[subpath] = `./host-${index}.cjs`;
    await writeFile(join(place, exports[subpath]), standInFor(file));
  }
  await writeFile(join(place, 'package.json'), JSON.stringify({ exports }));
  for (const entry of await readdir(folder)) {
    if (entry !== 'package.json') await link(join(folder, entry), join(place, entry));
  }
}
