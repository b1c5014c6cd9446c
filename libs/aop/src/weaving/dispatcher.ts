import { decoratorName, type Use } from './aspect-use.js';
import type { Entry } from './chain.js';
import type { Site } from './declarations.js';
import { declaredUses, hasDecorators } from './effective-uses.js';
import { generate } from '../values/generate.js';
import { lineageOf, type Method } from './members.js';
import { OWNER, ownerOf, searchOpenApps } from './ownership.js';
import { rejectIn } from '../shapes/convert.js';
import { declaredShape } from '../shapes/returns.decorator.js';
import type { CallShape } from '../shapes/shape.js';
import { ContextSlot } from '../context/scopes.js';
import { sharedState, testSetup } from '../copies/shared-state.js';
import { OnceLogger } from '../errors/once-logger.js';
import { WeavingError } from '../errors/weaving.error.js';

const switchedOff = new ContextSlot<boolean>('without-aspects', { affectsResults: false });

/** Dispatchers look at the context only in a process where a test has used the switch. */
const bypass = sharedState('bypass', () => ({ everUsed: false }));

function isBypassed(): boolean {
  return bypass.everUsed && switchedOff.get() === true;
}

/**
 * Runs `work` with all aspects turned off, for unit tests of objects created with `new`. It applies to everything that
 * `work` starts, but not to other code that runs at the same time.
 */
export function withoutAspects<Result>(work: () => Result): Result {
  bypass.everUsed = true;
  return switchedOff.run(true, work);
}

export function shapeOfSite({ prototype, key, kind, implementation }: Site): CallShape | undefined {
  return kind === 'setter' ? 'value' : declaredShape(prototype, key, implementation, kind);
}

const UNOWNED_CURE =
  "Import AopModule.forRoot() in the root module. For unit tests, add 'nestjs-weft/testing/setup' to setupFiles in " +
  'the configuration of Jest or Vitest, or wrap one test in withoutAspects() from nestjs-weft/testing. ' +
  'Pass an object that you made with `new` to Weaver.adopt(), and move a call in a constructor to onModuleInit().';

const unownedLogs = new WeakMap<object, OnceLogger>();

/** Throws unless the method may run without `uses`. */
function checkUnowned(site: Site, instance: object | undefined, uses: readonly Use[]): void {
  const type = (instance ?? site.prototype).constructor;
  const required = instance === undefined ? uses : uses.filter(({ definition }) => !definition.optional);
  const names = (required.length > 0 ? required : uses).map((use) => decoratorName(use.definition));
  const subject = `${type.name}.${String(site.key)} has ${[...new Set(names)].join(' and ')}`;
  if (instance === undefined) {
    throw new WeavingError(
      `${subject}, but was called without its instance, so the call was refused. ` +
        'Call it on the instance, or bind it before you pass it on.',
    );
  }
  const problem = `${subject}, but no AopModule owns this instance`;
  if (required.length > 0) throw new WeavingError(`${problem}, so the call was refused.\n${UNOWNED_CURE}`);
  if (!unownedLogs.has(type)) unownedLogs.set(type, new OnceLogger('Weaver'));
  unownedLogs.get(type)!.warn('unowned', `${problem}, so it ran without. ${UNOWNED_CURE}`);
}

/** Spares the objects of a class that only a pointcut has woven the cost of working out their uses. */
function inheritsDecorators(prototype: object | null, site: Site): boolean {
  for (let each = prototype; each !== null; each = Object.getPrototypeOf(each) as object | null) {
    if (hasDecorators(each, site)) return true;
  }
  return false;
}

function entryWithoutOwner(site: Site, target: unknown): Entry {
  const isInstance = Object.prototype.isPrototypeOf.call(site.prototype, target as object);
  const prototype = isInstance ? (Object.getPrototypeOf(target) as object) : site.prototype;
  const uses = inheritsDecorators(prototype, site)
    ? declaredUses(lineageOf(prototype), site.prototype, site).filter((use) => !use.exempts)
    : [];
  // A factory's product may be called before discovery has come to it.
  searchOpenApps(target, uses.length > 0);
  const owner = ownerOf(target);
  if (owner !== undefined) return owner.entryFor(site);
  // Without uses, only some app's pointcut put this dispatcher here, and the instance is not that app's.
  if (uses.length > 0 && !(isInstance && testSetup.unownedRunBare))
    checkUnowned(site, isInstance ? (target as object) : undefined, uses);
  return (instance, args) => site.terminal.apply(instance, args);
}

/** The chain that served the last call. Most methods only ever meet one. */
interface Recent {
  owner: unknown;
  entry: Entry;
}

const NOBODY = Symbol('nobody');

// A literal list of arguments is one that V8 need not allocate, which a rest parameter is not.
const TEMPLATE = `function other(...args) { return lookUp(this, args); }
return function (a, b, c) {
  if (this?.[OWNER] !== recent.owner || bypass.everUsed) return other.apply(this, arguments);
  const count = arguments.length;
  if (count === 1) return recent.entry(this, [a]);
  return recent.entry(this, count === 0 ? [] : count === 2 ? [a, b] : count === 3 ? [a, b, c] : [...arguments]);
};`;

export function copyIdentity(from: Method, to: Method): void {
  for (const key of Reflect.ownKeys(from)) {
    if (key === 'prototype' || key === 'arguments' || key === 'caller') continue;
    Object.defineProperty(to, key, Object.getOwnPropertyDescriptor(from, key)!);
  }
  const parent = Object.getPrototypeOf(from) as object | null;
  // Another library's wrapper may inherit its metadata from the method that it wraps.
  const isWrapper = typeof parent === 'function' && parent !== Function.prototype;
  // MikroORM's `@Transactional()` refuses a method whose constructor is not `AsyncFunction`.
  if (isWrapper || from.constructor.name === 'AsyncFunction') Object.setPrototypeOf(to, parent);
  for (const key of Reflect.getOwnMetadataKeys(from)) {
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, from), to);
  }
}

/**
 * The function that stands in for `replaced`, with its name, length and metadata.
 * @param isCompiled Code of its own saves a few nanoseconds on each call, and costs the boot some 50 µs. That is
 * worth it for a decorated method, but not for each of the thousands that a wide pointcut selects.
 */
export function createDispatcher(site: Site, replaced: Method, isCompiled = false): Method {
  const recent: Recent = { owner: NOBODY, entry: lookUp };
  site.refresh?.();
  site.refresh = () => {
    recent.owner = NOBODY;
  };

  function lookUp(target: unknown, args: unknown[]): unknown {
    if (site.dispatcher !== dispatcher) return replaced.apply(target, args);
    if (isBypassed()) return site.terminal.apply(target, args);
    const owner = ownerOf(target);
    let entry: Entry;
    try {
      entry = owner === undefined ? entryWithoutOwner(site, target) : owner.entryFor(site);
    } catch (error) {
      return rejectIn(shapeOfSite(site) ?? 'unknown', error);
    }
    if (owner !== undefined) {
      recent.owner = owner;
      recent.entry = entry;
    }
    return entry(target as object, args);
  }

  const dispatcher: Method =
    (isCompiled ? generate<Method>(TEMPLATE, { OWNER, recent, bypass, lookUp }) : undefined) ??
    function (this: unknown, ...args: unknown[]): unknown {
      const isRecent =
        (this as { [OWNER]?: unknown } | undefined)?.[OWNER] === recent.owner && !bypass.everUsed;
      return isRecent ? recent.entry(this as object, args) : lookUp(this, args);
    };
  copyIdentity(replaced, dispatcher);
  return dispatcher;
}
