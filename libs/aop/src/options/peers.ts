import { WeavingError } from '../errors/weaving.error.js';
import { nodeRequire } from './node-require.js';

function isMissing(error: unknown, name: string): boolean {
  const { code, message } = error as NodeJS.ErrnoException;
  return (code === 'MODULE_NOT_FOUND' || code === 'ERR_MODULE_NOT_FOUND') && message.includes(`'${name}'`);
}

function explained(error: unknown, name: string, feature: string): unknown {
  if (!isMissing(error, name)) return error;
  return new WeavingError(`${feature} needs the package ${name}. Install it: npm install ${name}`, {
    cause: error,
  });
}

/** Loads an optional peer dependency that has a CommonJS build. If it is missing, the error has the install command. */
export function requirePeer<Exports>(name: string, feature: string): Exports {
  try {
    return nodeRequire()(name) as Exports;
  } catch (error) {
    throw explained(error, name, feature);
  }
}

/** Loads an optional peer that may be ESM only, as Nest 12's packages are. */
export async function importPeer<Exports>(name: string, feature: string): Promise<Exports> {
  try {
    // Jest in CommonJS mode has no `import()`, and in ESM mode it cannot `require` an ES module.
    return requirePeer<Exports>(name, feature);
  } catch {
    return (import(/* webpackIgnore: true */ name) as Promise<Exports>).catch((error: unknown) => {
      throw explained(error, name, feature);
    });
  }
}
