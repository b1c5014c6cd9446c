import { join } from 'node:path';
import { readDocument } from '../../files/document.js';
import { isFile } from './paths.js';

export interface PackageJson {
  readonly name?: unknown;
  readonly version?: unknown;
  readonly type?: unknown;
  readonly main?: unknown;
  readonly exports?: unknown;
  readonly weft?: unknown;
}

/** Nothing where the folder has none that can be read. */
export function packageJsonIn(folder: string): PackageJson | undefined {
  try {
    const file = join(folder, 'package.json');
    return isFile(file) ? ((readDocument(file).value ?? {}) as PackageJson) : undefined;
  } catch {
    return undefined;
  }
}
