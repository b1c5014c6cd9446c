import { declarationsOf, declare, siteOf, sitesByDispatcher, type Site } from './declarations.js';
import { createDispatcher } from './dispatcher.js';
import { definerOf, DESCRIPTOR_FIELD, membersOf, ownFunction, type Member, type Method } from './members.js';
import { requestWeaver } from './ownership.js';

/** Puts a dispatcher in front of the function in `descriptor`, unless one is in front already. Its class needs `requestWeaver`. */
export function installSite(
  prototype: object,
  member: Member,
  descriptor: PropertyDescriptor,
  isCompiled = true,
): Site {
  const field = DESCRIPTOR_FIELD[member.kind];
  const current = Reflect.get(descriptor, field) as Method;
  let site = siteOf(prototype, member);
  if (site?.dispatcher === current) return site;
  if (site === undefined) {
    const { key, kind } = member;
    site = {
      key,
      kind,
      prototype,
      implementation: current,
      uses: [],
      terminal: current,
      dispatcher: current,
    };
    const { sites } = declare(prototype);
    sites.set(key, sites.get(key)?.concat(site) ?? [site]);
  }
  site.terminal = current;
  site.dispatcher = createDispatcher(site, current, isCompiled);
  sitesByDispatcher.set(site.dispatcher, site);
  Reflect.set(descriptor, field, site.dispatcher);
  Object.defineProperty(prototype, member.key, descriptor);
  return site;
}

function inheritedDescriptor(lineage: readonly object[], member: Member): PropertyDescriptor {
  return Object.getOwnPropertyDescriptor(definerOf(lineage, member)!, member.key)!;
}

// Nest registers a class's own routes before inherited ones, so moving one alone could put `:id` before `me`.
function keepHandlersInOrder(lineage: readonly object[]): void {
  const [prototype] = lineage as [object];
  for (const member of membersOf(lineage)) {
    if (member.kind !== 'method' || Object.hasOwn(prototype, member.key)) continue;
    const descriptor = inheritedDescriptor(lineage, member);
    if (Reflect.getMetadataKeys(descriptor.value as object).length > 0) {
      Object.defineProperty(prototype, member.key, descriptor);
    }
  }
}

/** The sites of decorated members that a mixin has copied into `lineage` from outside it. */
export function mixedInSites(lineage: readonly object[], members: readonly Member[]): Site[] {
  const sites: Site[] = [];
  for (const member of members) {
    const site = sitesByDispatcher.get(ownFunction(definerOf(lineage, member)!, member)!);
    if (site !== undefined && !lineage.includes(site.prototype)) sites.push(site);
  }
  return sites;
}

/** Makes sure that each member of `lineage[0]` passes a dispatcher. A parent class is never changed. */
export function ensureSites(lineage: readonly object[], members: readonly Member[]): void {
  const [prototype] = lineage as [object];
  const missing = members.filter((member) => siteOf(definerOf(lineage, member)!, member) === undefined);
  if (missing.some((member) => ownFunction(prototype, member) === undefined)) keepHandlersInOrder(lineage);
  const hasClassUses = Boolean(declarationsOf(prototype)?.uses.length);
  for (const member of missing) {
    const own = Object.getOwnPropertyDescriptor(prototype, member.key);
    installSite(prototype, member, own ?? inheritedDescriptor(lineage, member), hasClassUses);
  }
  if (missing.length > 0) requestWeaver(prototype);
}
