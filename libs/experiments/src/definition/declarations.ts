/** Something that the app's code declares, and that a file may name. */
export type Declaration =
  | { readonly kind: 'mode' | 'filter'; readonly name: string }
  | {
      readonly kind: 'experiment' | 'settings';
      readonly name: string;
      readonly options: DeclaredOptions | undefined;
    };

export interface DeclaredOptions {
  readonly trials?: object | undefined;
  readonly controlKey?: string | undefined;
}

// Global, since the command and the app may load different builds of this package.
const LISTENER = Symbol.for('nestjs-weft:check-listener');

/** Nothing is kept unless `weft check` is listening. */
export function announce(declaration: Declaration): void {
  (Reflect.get(globalThis, LISTENER) as Declaration[] | undefined)?.push(declaration);
}

/** What the decorators and provider helpers declare while `load` runs. */
export async function declarationsOf(load: () => Promise<unknown>): Promise<Declaration[]> {
  const declarations: Declaration[] = [];
  Reflect.set(globalThis, LISTENER, declarations);
  try {
    await load();
    return declarations;
  } finally {
    Reflect.deleteProperty(globalThis, LISTENER);
  }
}
