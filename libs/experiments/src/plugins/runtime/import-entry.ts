// Not the named import, whose calls webpack replaces with its own `require`.
import Module from 'node:module';
import { pathToFileURL } from 'node:url';
import { compileFunction, constants, runInThisContext } from 'node:vm';
import { codeOf } from '../plugin.error.js';

export type Exports = Readonly<Record<string, unknown>>;

/** Where a version's code is, and what to take from it. */
export interface PluginEntry {
  readonly file: string;
  readonly isModule: boolean;
  readonly types: readonly string[];
  /** Whether any of its scripts names this package, and so might import it later on. */
  readonly mentionsWeft: boolean;
  /** Where a worker finds `runWithContext`, without the rest of this package. */
  readonly contextFile: string | undefined;
}

const NEEDS_IMPORT = new Set<unknown>(['ERR_REQUIRE_ESM', 'ERR_REQUIRE_ASYNC_MODULE']);

/** Jest runs tests in a realm of its own, with a `require` that cannot load an ES module. */
export const isNodesOwnRealm = runInThisContext('globalThis') === globalThis;

/** Node reports the error of a CommonJS file under `import()` a second time, which would end the process. */
function ignoreEchoOf(error: unknown): void {
  const listener = (reason: unknown): void => {
    if (reason !== error && process.listenerCount('unhandledRejection') === 1) throw reason;
  };
  process.on('unhandledRejection', listener);
  setImmediate(() => process.off('unhandledRejection', listener));
}

async function importModule(file: string): Promise<Exports> {
  const url = pathToFileURL(file).href;
  try {
    return (await import(/* webpackIgnore: true */ url)) as Exports;
  } catch (error) {
    if (!String(codeOf(error)).startsWith('ERR_VM_DYNAMIC_IMPORT_CALLBACK_MISSING')) {
      ignoreEchoOf(error);
      throw error;
    }
    // Jest in CommonJS mode has no `import()`, but Node's own loader is still there.
    const importModuleDynamically = constants.USE_MAIN_CONTEXT_DEFAULT_LOADER;
    return compileFunction('return import(url)', ['url'], { importModuleDynamically })(
      url,
    ) as Promise<Exports>;
  }
}

/** Runs a plugin's main file, by `require` where that can: it reports an error once, and lets go of CommonJS again. */
export async function importEntry({
  file,
  isModule,
}: Pick<PluginEntry, 'file' | 'isModule'>): Promise<Exports> {
  if (isModule && !isNodesOwnRealm) return importModule(file);
  try {
    return Module.createRequire(file)(file) as Exports;
  } catch (error) {
    const mayBeModule = !isNodesOwnRealm && (error as Error | undefined)?.name === 'SyntaxError';
    if (mayBeModule || NEEDS_IMPORT.has(codeOf(error))) return importModule(file);
    throw error;
  }
}
