import { isProtective, isSameAspect, type CommonOptions, type Use } from './aspect-use.js';
import { declarationsOf, siteOf, sitesByDispatcher, type Site } from './declarations.js';
import { definerOf, fitsPattern, isOrdinaryMethod, lineageOf, ownFunction, type Member } from './members.js';

function fitsAny(patterns: unknown, name: string): boolean {
  return Array.isArray(patterns) && patterns.some((pattern) => fitsPattern(String(pattern), name));
}

/** Whether a use on a class reaches a member of `type`. Accessors and lifecycle hooks must be named in `only`. */
export function covers({ definition, options }: Use, member: Member, type: object): boolean {
  const { only, except } = (options ?? {}) as CommonOptions;
  const name = String(member.key);
  if (fitsAny(except, name)) return false;
  if (isOrdinaryMethod(member, type)) return !Array.isArray(only) || fitsAny(only, name);
  if (member.kind === 'setter' && definition.selective === true) return false;
  return Array.isArray(only) && only.includes(name);
}

const has = (uses: readonly Use[], { definition }: Use): boolean =>
  uses.some((use) => isSameAspect(use.definition, definition));

/** Puts wider uses in front of narrower ones, leaving out those that a narrower one replaces or lifts. */
export function widen(narrow: readonly Use[], wide: readonly Use[]): Use[] {
  if (narrow.length === 0) return wide.slice();
  const exemptions = narrow.filter((use) => use.exempts);
  return [...wide.filter((use) => !has(use.definition.protective ? exemptions : narrow, use)), ...narrow];
}

/** The site that a member of `prototype` was copied from, as a mixin does. */
function copiedSite(prototype: object, member: Member): Site | undefined {
  return sitesByDispatcher.get(siteOf(prototype, member)?.implementation ?? ownFunction(prototype, member)!);
}

/** The protection that `ancestor` hands down to an override: of its own method, or of one that a mixin gave it. */
function protectionOf(ancestor: object, member: Member, lineage: readonly object[]): Use[] {
  const copied = copiedSite(ancestor, member);
  const isMixedIn = copied !== undefined && !lineage.includes(copied.prototype);
  const mixedIn = isMixedIn ? declaredUses(lineageOf(copied.prototype), copied.prototype, copied) : [];
  return [...(siteOf(ancestor, member)?.uses ?? []), ...mixedIn].filter(isProtective);
}

export function hasDecorators(prototype: object, member: Member): boolean {
  const site = siteOf(prototype, member);
  return Boolean(
    declarationsOf(prototype)?.uses.length ||
    site?.uses.length ||
    site?.tokenUses?.length ||
    copiedSite(prototype, member),
  );
}

/**
 * The uses that decorators give to a member for instances of `lineage[0]`, outermost first.
 * @param definer The prototype whose version of the member is meant: a parent's, for a call through `super`.
 */
export function declaredUses(lineage: readonly object[], definer: object, member: Member): Use[] {
  if (!hasDecorators(definer, member) && !lineage.some((each) => hasDecorators(each, member))) return [];
  const depth = lineage.indexOf(definer);
  const type = (lineage[0] ?? definer).constructor;
  const site = siteOf(definer, member);
  let uses = [...(site?.tokenUses ?? []), ...(site?.uses ?? [])];
  for (const ancestor of lineage.slice(depth + 1)) {
    uses = [...protectionOf(ancestor, member, lineage).filter((use) => !has(uses, use)), ...uses];
  }
  lineage.forEach((prototype, index) => {
    const onClass = declarationsOf(prototype)?.uses.filter((use) => covers(use, member, type)) ?? [];
    if (onClass.length === 0) return;
    if (index > depth) uses = widen(uses, onClass.filter(isProtective));
    else if (definerOf(lineage.slice(index), member) === definer) uses = widen(uses, onClass);
  });
  return uses;
}
