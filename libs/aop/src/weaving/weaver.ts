import {
  Injectable,
  Optional,
  type OnApplicationShutdown,
  type OnModuleInit,
  type Type,
} from '@nestjs/common';
import { ModulesContainer, type LazyModuleLoader } from '@nestjs/core';
import { checkOptions } from '../options/check-options.js';
import { planAdvice, type Plan } from './advice-planner.js';
import { AspectCatalog } from './aspect-catalog.js';
import type { CalledAspect, Use } from './aspect-use.js';
import type { Next } from './call.js';
import { CallSites } from './call-sites.js';
import { proxyObject, type ObjectProxyOptions } from './object-proxy.js';
import { createPolicy, type Policy, type PolicyOptions } from './policy.js';
import type { ProxyRules } from './proxy-rules.js';
import type { WaitingShape } from '../shapes/shape.js';
import { inShape } from '../shapes/links.js';
import { checkMethodUses } from './check-placement.js';
import { Discovery } from './discovery.js';
import type { JoinPoint } from './join-point.js';
import { withLinkWatchers } from './link-watchers.js';
import { NestContainer, unsupportedNest } from '../nest/nest-container.js';
import { Providers } from '../nest/providers.js';
import { READY_WEAVER, registerWeaver, WEAVER_BRAND, type WeaverHandle } from './ownership.js';
import { Pointcuts, usesSchema, type CheckedPointcut } from './pointcuts.js';
import { OptionsResolver, type Presets } from './presets.js';
import { TooEarlyError, WeavingError } from '../errors/weaving.error.js';
import type { MethodDescription } from './woven-class.js';

export interface WeavingOptions {
  readonly pointcuts: readonly CheckedPointcut[];
  readonly presets: Presets;
}

/** Applies the aspects of one app to its providers and controllers. */
@Injectable()
export class Weaver implements OnModuleInit, OnApplicationShutdown {
  /** @internal What woven instances are handed. It has no lifecycle hooks for Nest to run a second time. */
  readonly handle: WeaverHandle = {
    brand: WEAVER_BRAND,
    adopt: (instance) => this.adopt(instance),
    search: (instance, hasDecorators) => {
      if (hasDecorators || !this.initialised) this.discovery.search(instance);
      this.discovery.bindIfCopied(instance);
    },
  };
  /** @internal As of module init. */
  wovenMethods = 0;
  private readonly container: NestContainer;
  private readonly catalog: AspectCatalog;
  private readonly discovery: Discovery;
  private readonly pointcuts = new Pointcuts();
  private readonly callSites = new CallSites(
    (uses, joinPoint) => this.plan(uses, joinPoint),
    () => this.initialised,
  );
  private readonly unregister: () => void;
  private resolver: OptionsResolver | undefined;
  private initialised = false;

  // Every woven provider waits for the weaver, so it must itself wait for nothing of the user's.
  constructor(@Optional() modules: ModulesContainer) {
    const container = (this.container = new NestContainer(modules));
    if (container.registrations().filter(({ token }) => token === READY_WEAVER).length > 1) {
      throw new WeavingError(
        'AopModule is imported with options more than once. Keep one forRoot() or forRootAsync(), in the root module.',
      );
    }
    container.check(Weaver);
    this.catalog = new AspectCatalog(new Providers(modules));
    this.discovery = new Discovery(container, this.pointcuts, {
      plan: (uses, joinPoint) => this.plan(uses, joinPoint),
      // Only pointcuts lead here, and those come with the resolver.
      optionsOf: (use, label) => this.resolver!.resolve(use, label)?.options,
    });
    this.unregister = registerWeaver(this.handle);
    this.discovery.scan();
  }

  /** Lists every method, policy and proxy method that has aspects, with those aspects, outermost first. */
  describe(): MethodDescription[] {
    this.discovery.scan();
    return [...this.discovery.classes.flatMap((woven) => woven.weave()), ...this.callSites.describe()];
  }

  /**
   * Creates a list of aspects for any function: `await policy.run(() => fetch(url))`. They run in the usual order.
   * Policies with the same name share their breaker and their limits.
   */
  policy<Shape extends WaitingShape = 'promise'>(
    name: string,
    aspects: readonly CalledAspect[],
    options?: PolicyOptions<Shape>,
  ): Policy<Shape> {
    return createPolicy(this.callSites, { name, aspects, options }) as Policy<Shape>;
  }

  /**
   * Creates a proxy for another library's object, with aspects on the methods that `rules` name. Neither the class nor
   * the object's methods are changed, so the object's calls to itself have no aspects.
   */
  proxy<Target extends object>(object: Target, rules: ProxyRules, options?: ObjectProxyOptions): Target {
    return proxyObject(this.callSites, object, rules, options);
  }

  /**
   * Makes aspects work on an object that Nest did not create. Returns the same object. With `pointcuts: false` it gets
   * only the aspects of its decorators. A `version` identifies one load of a class that is loaded at run time. Its
   * aspects are then checked at once. Call `release` when you no longer need it.
   */
  adopt<Instance extends object>(
    instance: Instance,
    { pointcuts = true, version }: { pointcuts?: boolean; version?: string } = {},
  ): Instance {
    if (typeof instance !== 'object' || instance === null) {
      throw new WeavingError(`Weaver.adopt() needs an instance of a class, but got ${typeof instance}.`);
    }
    if (version === undefined) this.discovery.adopt(instance, pointcuts);
    else this.discovery.bindVersion(instance, pointcuts, version);
    return instance;
  }

  /** @internal For an object that is made after its proxy. It takes the pointcuts that select it alone. */
  adoptBehind(instance: object, proxy: Type): void {
    this.discovery.adopt(instance, proxy);
  }

  /** @internal Whether it matters to a proxy's pointcuts that `type` is behind it, where `others` always are. */
  singlesOut(type: Type, others: readonly Type[], methodNames: readonly string[]): boolean {
    return this.pointcuts.singleOut(type, others, methodNames);
  }

  /**
   * Releases an adopted object, a policy or a proxy. Releasing the last object of a class disposes the class's advice,
   * so its caches and breakers are dropped and it can be garbage-collected. Calls that still reach the object keep
   * their aspects.
   */
  release(instance: object): void {
    if (!this.callSites.release(instance)) this.discovery.release(instance);
  }

  /** Puts aspects around `next`, for an aspect that applies others to a part of its work. */
  wrap(uses: readonly CalledAspect[], joinPoint: JoinPoint, next: Next): Next {
    const checked = checkOptions(`The list of aspects for ${joinPoint.label}`, usesSchema, uses);
    checkMethodUses(checked, joinPoint.label);
    return withLinkWatchers(this.plan(checked, joinPoint).advice).reduceRight<Next>(
      (inner, advice) => inShape(joinPoint.shape, (call) => advice(call, inner)),
      next,
    );
  }

  /** @internal Runs while Nest constructs the providers, and so before it registers any route. */
  configure(options: WeavingOptions): void {
    this.resolver = new OptionsResolver(options.presets);
    this.pointcuts.configure(options.pointcuts);
    this.discovery.applyPointcuts();
  }

  /** @internal */
  watch(loader: LazyModuleLoader): void {
    this.container.afterLazyLoad(loader, () => {
      this.discovery.scan();
      if (this.initialised) this.discovery.checkProtection();
    });
  }

  onModuleInit(): void {
    // AopModule's own factories wait for the weaver, so they at least must have been seen.
    if (!this.discovery.hasSeenProduct) throw unsupportedNest('how it calls a factory');
    this.wovenMethods = this.describe().length;
    this.discovery.checkProtection();
    this.initialised = true;
    this.pointcuts.warnOfUnmatched();
  }

  async onApplicationShutdown(): Promise<void> {
    this.unregister();
    const classes = this.discovery.classes.map((woven) => woven.dispose('shutdown'));
    await Promise.all([...classes, this.callSites.shutDown()]);
  }

  private plan(uses: readonly Use[], joinPoint: JoinPoint): Plan {
    if (this.resolver !== undefined) return planAdvice(uses, joinPoint, this.catalog, this.resolver);
    throw new TooEarlyError(
      `${joinPoint.label} was called before AopModule.forRootAsync() had its options, so its aspects do not exist yet. ` +
        'Move the call to onModuleInit(), or take the aspects off a method that the options factory needs.',
    );
  }
}
