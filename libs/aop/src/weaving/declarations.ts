import { sharedState } from '../copies/shared-state.js';
import type { Use } from './aspect-use.js';
import type { Member, Method } from './members.js';

/** A member that has been replaced by a dispatcher. It belongs to the class, and every app shares it. */
export interface Site extends Member {
  readonly prototype: object;
  /** The method as it was written. */
  readonly implementation: Method;
  /** The decorators on the member itself, top first. */
  readonly uses: Use[];
  /** On a proxy: the protection of its token. */
  tokenUses?: readonly Use[];
  /** What the chain ends in: the method, or a foreign wrapper written between two of our decorators. */
  terminal: Method;
  /** The one dispatcher that runs the chain. One further in, under a foreign wrapper, only passes calls on. */
  dispatcher: Method;
  /** Has the dispatcher look its chain up again. To be called after a change of `terminal`. */
  refresh?: (() => void) | undefined;
  /** Set where this stands for a property that overrides the method, and so keeps only its protection. */
  readonly isProperty?: true;
}

/** What the decorators on one class have recorded. */
export interface Declarations {
  /** The decorators on the class, top first. */
  readonly uses: Use[];
  readonly sites: Map<string | symbol, Site[]>;
}

const byPrototype = sharedState('declarations', () => new WeakMap<object, Declarations>());

/** The site of each dispatcher, which a mixin may have copied to an unrelated class. */
export const sitesByDispatcher = sharedState('dispatchers', () => new WeakMap<Method, Site>());

export function declarationsOf(prototype: object): Declarations | undefined {
  return byPrototype.get(prototype);
}

export function declare(prototype: object): Declarations {
  let declarations = byPrototype.get(prototype);
  if (declarations === undefined) byPrototype.set(prototype, (declarations = { uses: [], sites: new Map() }));
  return declarations;
}

export function siteOf(prototype: object, { key, kind }: Member): Site | undefined {
  const sites = byPrototype.get(prototype)?.sites.get(key);
  return sites?.[0]?.kind === kind ? sites[0] : sites?.find((site) => site.kind === kind);
}
