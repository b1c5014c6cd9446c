import { readFileSync, realpathSync } from 'node:fs';
import { resolve, win32 } from 'node:path';
import { compileFunction } from 'node:vm';
import { PluginError } from '../plugin.error.js';
import { portablePath } from './list-files.js';
import { packageJsonIn } from './package-json.js';
import { ancestorsOf, isFile, isFolder, isInside } from './paths.js';

const ENDINGS = ['', '.js', '.mjs', '.cjs', '/index.js', '/index.mjs', '/index.cjs'];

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

function compilesAsCommonJs(file: string): boolean {
  try {
    compileFunction(readFileSync(file, 'utf8'));
    return true;
  } catch {
    return false;
  }
}

/** Whether the file is an ES module: by its name, else by the plugin's own package.json, else by its syntax. */
export function isModuleFile(root: string, file: string): boolean {
  if (/\.[cm][jt]s$/.test(file)) return /\.m[jt]s$/.test(file);
  const { type } =
    ancestorsOf(file)
      .filter((folder) => isInside(root, folder))
      .map(packageJsonIn)
      .find(Boolean) ?? {};
  return type === undefined ? !compilesAsCommonJs(file) : type === 'module';
}
