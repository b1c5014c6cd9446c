import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { declarationsOf, type Declaration } from '../definition/declarations.js';
import { DocumentError } from '../files/document.error.js';
import { isFile } from '../plugins/folder/paths.js';

/** What only the app's code knows, and so a check must be told. */
export interface AppFacts {
  readonly modes: readonly string[];
  readonly filters: readonly string[];
  /** What the code says of each experiment that it declares. */
  readonly experiments: ReadonlyMap<string, { trials: readonly string[]; controlKey?: string | undefined }>;
  /** Whether these are all that there are. */
  readonly isComplete: boolean;
}

export function factsFrom(declarations: readonly Declaration[], isComplete: boolean): AppFacts {
  const named = (wanted: Declaration['kind']): string[] =>
    declarations.filter(({ kind }) => kind === wanted).map(({ name }) => name);
  const experiments = named('experiment').map((name) => {
    const layers = declarations.flatMap((each) =>
      each.name === name && 'options' in each ? (each.options ?? []) : [],
    );
    const trials = layers.flatMap((layer) => Object.keys(layer.trials ?? {}));
    return [name, { trials, controlKey: layers.findLast((layer) => layer.controlKey)?.controlKey }] as const;
  });
  return { modes: named('mode'), filters: named('filter'), experiments: new Map(experiments), isComplete };
}

/** Imports the app's built modules, which runs their decorators. No provider is made. */
export function declarationsIn(files: readonly string[]): Promise<Declaration[]> {
  return declarationsOf(async () => {
    for (const file of files) {
      if (!isFile(file))
        throw new DocumentError(`${file}: there is no such file. Build the app, or correct --app.`);
      await import(pathToFileURL(resolve(file)).href);
    }
  });
}
