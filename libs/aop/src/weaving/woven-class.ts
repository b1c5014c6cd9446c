import type { Type } from '@nestjs/common';
import { isDeepStrictEqual } from 'node:util';
import { OnceLogger } from '../errors/once-logger.js';
import type { Plan } from './advice-planner.js';
import { isProtective, isSameAspect, type Use } from './aspect-use.js';
import { withInnerProtection } from './inner-protection.js';
import { composeChain, type Entry } from './chain.js';
import { checkClassUses, checkMethodUses } from './check-placement.js';
import { declarationsOf, siteOf, type Site } from './declarations.js';
import { shapeOfSite } from './dispatcher.js';
import { disposeAdvice, type DisposeReason } from './disposal.js';
import { declaredUses, hasDecorators, widen } from './effective-uses.js';
import { entryBehindProxies, sharedUses } from './forwarded-call.js';
import { FunctionProperties } from './function-properties.js';
import { mixedInSites, ensureSites } from './install.js';
import { MethodJoinPoint, type JoinPoint } from './join-point.js';
import { definerOf, isOrdinaryMethod, lineageOf, membersOf, type Member, type Method } from './members.js';
import { requestWeaver, setOwner, type Owner } from './ownership.js';
import type { CallShape } from '../shapes/shape.js';
import { TooEarlyError, WeavingError } from '../errors/weaving.error.js';

/** The aspects of one method. */
export interface MethodDescription {
  /** `Class.method`. */
  method: string;
  /** Outermost first. */
  aspects: string[];
  /** The aspects that a disabled preset or pointcut turns off, if any. */
  disabled?: string[];
}

/** What a class needs of its app. */
export interface WeavingRules {
  pointcutUses(type: Type, methodNames: readonly string[]): ReadonlyMap<string, readonly Use[]>;
  plan(uses: readonly Use[], joinPoint: JoinPoint): Plan;
  /** A use's checked options, with those of its preset and without the common ones. */
  optionsOf(use: Use, label: string): unknown;
  isScoped(type: Type): boolean;
  readonly version: string | undefined;
}

interface Chain {
  readonly joinPoint: MethodJoinPoint;
  readonly plan: Plan;
  shared?: readonly Use[];
  /** The chain as composed, and the function that it was composed around. */
  composed?: { readonly entry: Entry; readonly terminal: Method };
}

/** One class in one app: the chains of its methods. */
export class WovenClass implements Owner {
  // Private names keep the whole app out of any deep comparison or dump of an instance.
  readonly #lineage: readonly object[];
  readonly #type: Type;
  readonly #rules: WeavingRules;
  readonly #chains = new Map<Site, Chain>();
  readonly #planning = new Set<Site>();
  readonly #mixedIn = new Set<Site>();
  /** Also where a mixin gave a parent the method, and this class overrides it. */
  #inheritsDecorators = false;
  #fromPointcuts: ReadonlyMap<string | symbol, readonly Use[]> = new Map();
  readonly #log = new OnceLogger('Weaver');
  readonly #isScoped = (): boolean => this.#rules.isScoped(this.#type);
  #instances = 0;
  #revision = 0;
  #properties: FunctionProperties | undefined;

  constructor(prototype: object, rules: WeavingRules) {
    this.#lineage = lineageOf(prototype);
    this.#type = prototype.constructor as Type;
    this.#rules = rules;
  }

  get hasSites(): boolean {
    return (
      this.#mixedIn.size > 0 ||
      this.#inheritsDecorators ||
      this.#lineage.some((prototype) => declarationsOf(prototype) !== undefined)
    );
  }

  get hasInstances(): boolean {
    return this.#instances > 0;
  }

  /** Changes whenever the rules may have, so that an instance's function properties need another look. */
  get revision(): number {
    return this.#revision;
  }

  /** Puts dispatchers where no decorator has: on what pointcuts select, and on overrides of protected methods. */
  install(): void {
    this.#revision++;
    const members = membersOf(this.#lineage);
    const earlier = this.#fromPointcuts;
    const names = members
      .filter((member) => isOrdinaryMethod(member, this.#type))
      .map(({ key }) => key as string);
    this.#fromPointcuts = this.#rules.pointcutUses(this.#type, names);
    // A module that is loaded later can bring the class within reach of one more pointcut.
    for (const [site, { joinPoint }] of this.#chains) {
      if (earlier.get(site.key)?.length === this.#fromPointcuts.get(site.key)?.length) continue;
      this.#chains.delete(site);
      site.refresh?.();
      void disposeAdvice(joinPoint, 'release');
    }
    for (const site of mixedInSites(this.#lineage, members)) this.#mixedIn.add(site);
    this.#inheritsDecorators = this.#lineage
      .slice(1)
      .some((parent) => members.some((member) => hasDecorators(parent, member)));
    if (this.#fromPointcuts.size === 0 && !this.hasSites) return;
    const definer = (member: Member): object => definerOf(this.#lineage, member)!;
    const advised = members.filter(
      (member) => this.#fromPointcuts.has(member.key) || this.#usesOf(definer(member), member).length > 0,
    );
    ensureSites(this.#lineage, advised);
    if (advised.length + this.#mixedIn.size > 0) requestWeaver(this.#lineage[0]!);
    const methods = new Map<string | symbol, Site>();
    for (const member of advised) {
      if (member.kind === 'method') methods.set(member.key, siteOf(definer(member), member)!);
    }
    this.#properties = new FunctionProperties(this.#lineage, methods, (site) =>
      this.#usesOf(site.prototype, site).some(isProtective),
    );
  }

  /** Makes this the owner of an instance. */
  own(instance: object): void {
    this.#instances++;
    setOwner(instance, this);
    this.coverProperties(instance);
  }

  coverProperties(instance: object): void {
    this.#properties?.cover(instance);
  }

  /** The instance still points here, since calls may yet reach it. */
  disown(): void {
    this.#instances--;
  }

  async dispose(reason: DisposeReason): Promise<void> {
    // A parent's dispatcher outlives this class, and remembers the chain of its last call.
    for (const site of this.#chains.keys()) site.refresh?.();
    await Promise.all([...this.#chains.values()].map(({ joinPoint }) => disposeAdvice(joinPoint, reason)));
  }

  /** Whether a method has the aspect of `rule` with equal options, or is exempt from it. Another rule may be weaker. */
  hasRule(key: string, rule: Use): boolean {
    const member = { key, kind: 'method' } as const;
    const definer = definerOf(this.#lineage, member);
    const uses = (definer === undefined ? [] : this.#usesOf(definer, member)).filter(({ definition }) =>
      isSameAspect(definition, rule.definition),
    );
    if (uses.some((use) => use.exempts || isDeepStrictEqual(use.options, rule.options))) return true;
    const optionsOf = (use: Use): unknown => this.#rules.optionsOf(use, `${this.#type.name}.${key}`);
    return uses.some((use) => isDeepStrictEqual(optionsOf(use), optionsOf(rule)));
  }

  entryFor(site: Site): Entry {
    let chain: Chain;
    try {
      chain = this.#chainOf(site);
    } catch (error) {
      return this.#entryDuringBoot(site, error);
    }
    const { terminal } = site;
    if (chain.composed?.terminal === terminal) return chain.composed.entry;
    const { plan, joinPoint } = chain;
    const entry = entryBehindProxies(this, site, joinPoint, plan, (advice) =>
      advice.length === 0
        ? (target, args) => terminal.apply(target, args)
        : composeChain(withInnerProtection(advice, plan), terminal, joinPoint),
    );
    chain.composed = { entry, terminal };
    return entry;
  }

  sharedUsesAt(member: Member): readonly Use[] | undefined {
    const site = siteOf(this.#lineage[0]!, member);
    const chain = site && this.#chains.get(site);
    return chain && (chain.shared ??= sharedUses(chain.plan));
  }

  shapeAt(site: Site): CallShape | 'unknown' | undefined {
    return this.#chains.get(site)?.joinPoint.shape;
  }

  /** Checks every use, builds every chain that is still missing, and lists those that callers reach. */
  weave(): MethodDescription[] {
    this.#lineage.forEach(checkClassUses);
    const sites: Site[] = [];
    for (const prototype of this.#lineage)
      declarationsOf(prototype)?.sites.forEach((each) => sites.push(...each));
    const descriptions: MethodDescription[] = [];
    for (const site of [...sites, ...this.#mixedIn]) {
      const { joinPoint, plan } = this.#chainOf(site);
      if (definerOf(this.#lineage, site) !== site.prototype && !this.#mixedIn.has(site)) continue;
      if (plan.aspects.length + plan.disabled.length === 0) continue;
      const method = site.kind === 'setter' ? `${joinPoint.label} (setter)` : joinPoint.label;
      const description: MethodDescription = { method, aspects: plan.aspects.slice() };
      if (plan.disabled.length > 0) description.disabled = plan.disabled.slice();
      descriptions.push(description);
    }
    return descriptions;
  }

  /**
   * A wide pointcut selects what the aspects themselves wait for, such as a `ConfigService`. No app could boot if
   * that were refused. A decorator is a promise about one method, and is kept, as is any protection.
   */
  #entryDuringBoot(site: Site, error: unknown): Entry {
    const uses = this.#usesOf(site.prototype, site);
    const selected = this.#fromPointcuts.get(site.key) ?? [];
    const canBeSpared = (use: Use): boolean => selected.includes(use) && !isProtective(use);
    if (!(error instanceof TooEarlyError) || !uses.every(canBeSpared)) throw error;
    if (uses.length > 0) {
      this.#log.warn(
        'early call',
        `${this.#type.name}.${String(site.key)} was called before the aspects of its pointcuts existed, and ran ` +
          'without them. Move calls from constructors and factories to onModuleInit(), or narrow the pointcut.',
      );
    }
    return (target, args) => {
      site.refresh?.();
      return site.terminal.apply(target, args);
    };
  }

  #usesOf(definer: object, member: Member): readonly Use[] {
    // A method that a mixin copied from an unrelated class keeps that class's aspects.
    if (!this.#lineage.includes(definer)) return declaredUses(lineageOf(definer), definer, member);
    const declared = declaredUses(this.#lineage, definer, member);
    const selected = this.#fromPointcuts.get(member.key);
    return selected && definerOf(this.#lineage, member) === definer ? widen(declared, selected) : declared;
  }

  #chainOf(site: Site): Chain {
    let chain = this.#chains.get(site);
    if (chain === undefined) this.#chains.set(site, (chain = this.#build(site)));
    return chain;
  }

  #build(site: Site): Chain {
    const { key, kind, implementation } = site;
    const joinPoint = new MethodJoinPoint(
      this.#type,
      String(key),
      kind,
      implementation,
      shapeOfSite(site),
      this.#isScoped,
      this.#rules.version,
    );
    if (this.#planning.has(site)) {
      throw new WeavingError(
        `${joinPoint.label} was called by an aspect's advise() while its own chain was being built. ` +
          'Make that call in the advice that advise() returns, or keep the aspect off this method.',
      );
    }
    this.#planning.add(site);
    try {
      if (this.#chains.size === 0) this.#lineage.forEach(checkClassUses);
      checkMethodUses(site.uses, joinPoint.label);
      checkMethodUses(this.#fromPointcuts.get(key) ?? [], joinPoint.label);
      const uses = this.#usesOf(site.prototype, site);
      return {
        joinPoint,
        plan: this.#rules.plan(site.isProperty ? uses.filter(isProtective) : uses, joinPoint),
      };
    } catch (error) {
      // The aspects before the one that failed have given their advice, and are asked again at the next call.
      void disposeAdvice(joinPoint, 'release');
      throw error;
    } finally {
      this.#planning.delete(site);
    }
  }
}
