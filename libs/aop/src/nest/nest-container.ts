// All that the package knows of Nest's container is in this file. `NestContainer.check` tests it at boot.
import { Scope, type Type } from '@nestjs/common';
import {
  ApplicationConfig,
  DiscoveryService,
  MetadataScanner,
  ModuleRef,
  Reflector,
  type LazyModuleLoader,
  type ModulesContainer,
} from '@nestjs/core';
import { WeavingError } from '../errors/weaving.error.js';
import { decorateMethod } from './decorate-method.js';
import { isSameInstance, targetOf } from './instrumented.js';
import { metadataKeysHold } from './metadata.js';

type NestModule = ModulesContainer extends Map<string, infer Module> ? Module : never;
type Wrapper = NestModule['providers'] extends Map<unknown, infer Each> ? Each : never;

const NESTS_OWN = new Set<unknown>([
  ApplicationConfig,
  DiscoveryService,
  MetadataScanner,
  ModuleRef,
  Reflector,
]);

const WRAPPER_METHODS = [
  'isDependencyTreeStatic',
  'getStaticTransientInstances',
  'getInstanceByContextId',
  'getCtorMetadata',
  'getPropertiesMetadata',
  'addPropertiesMetadata',
] as const;

/** The error for a version of Nest that lacks something which weaving cannot do without. */
export function unsupportedNest(missing: string): WeavingError {
  return new WeavingError(
    `AopModule cannot work with this version of Nest, which has changed ${missing}. ` +
      'Update nestjs-weft, or install a version of Nest that its peerDependencies name.',
  );
}

/** One provider, controller or enhancer of an app. */
export class Registration {
  /** Whether this is one of Nest's own services, or a module class. */
  readonly isInternal: boolean;
  private wasLoaded = false;
  private hasRelayed = false;
  private recorded: Set<{ instance: unknown }> | undefined;

  constructor(
    private readonly wrapper: Wrapper,
    private readonly host: NestModule,
    readonly role: 'provider' | 'controller' | 'enhancer',
  ) {
    const { token } = wrapper;
    this.isInternal =
      host.name === 'InternalCoreModule' ||
      (role === 'provider' && (token === host.metatype || NESTS_OWN.has(token)));
  }

  get token(): unknown {
    return this.wrapper.token;
  }

  get module(): Type {
    return this.host.metatype;
  }

  get moduleRef(): ModuleRef {
    return this.host.providers.get(ModuleRef)!.instance as ModuleRef;
  }

  get isAlias(): boolean {
    return this.wrapper.isAlias;
  }

  /** Whether it only hands on another provider's instance: an alias, or a factory that returns what it is given. */
  get isRelay(): boolean {
    if (this.type !== undefined) return false;
    if (this.isAlias || this.hasRelayed) return true;
    // The factory may have run before it was watched.
    const product: unknown = this.wrapper.instance;
    const isProduct = (dependency?: Wrapper): boolean =>
      isSameInstance(dependency?.instance, product as object);
    return Object(product) === product && (this.wrapper.getCtorMetadata() ?? []).some(isProduct);
  }

  get isTransient(): boolean {
    return this.wrapper.isTransient;
  }

  /** With `forwardRef()`, Nest constructs one object and copies its fields to the one that it hands out. */
  get copiesInstance(): boolean {
    return this.wrapper.forwardRef === true;
  }

  /** The class, where Nest itself constructs the instances. */
  get type(): Type | undefined {
    const { metatype, inject } = this.wrapper;
    return typeof metatype === 'function' && !inject ? (metatype as Type) : undefined;
  }

  /** Whether Nest has finished with it for the boot: the instance is made and injected, or waits for a request. */
  get isLoaded(): boolean {
    const { metatype, settlementSignal } = this.wrapper;
    // Each request replaces the signal of a scoped provider.
    return (this.wasLoaded ||= !metatype || Reflect.get(settlementSignal ?? {}, 'completed') === true);
  }

  /** Only to be asked once the provider's dependencies are resolved: Nest remembers its first answer. */
  get scoped(): boolean {
    return this.wrapper.isTransient || !this.wrapper.isDependencyTreeStatic();
  }

  /** As `scoped`, but safe at any time. A scope that comes from a dependency shows once that is resolved. */
  get isKnownScoped(): boolean {
    return this.wrapper.isTransient || this.wrapper.scope === Scope.REQUEST || (this.isLoaded && this.scoped);
  }

  /** What exists outside any request, or was recorded. For a class, that can be Nest's placeholder for a later instance. */
  get instances(): unknown[] {
    const { wrapper, recorded } = this;
    if (!wrapper.isTransient && recorded === undefined) return [wrapper.instance];
    const hosts = wrapper.isTransient ? wrapper.getStaticTransientInstances() : [wrapper];
    return [...new Set([...hosts, ...(recorded ?? [])])].map((host) => host?.instance as unknown);
  }

  /**
   * Adds to `instances` what `ModuleRef.resolve()` makes of a scoped class, which Nest keeps only in a WeakMap.
   * @returns The way to stop that. Call it before requests come, since these instances are kept.
   */
  recordInstances(): (() => void) | undefined {
    const { wrapper } = this;
    if (this.type === undefined || !(wrapper.isTransient || wrapper.scope === Scope.REQUEST))
      return undefined;
    const recorded = (this.recorded = new Set());
    const name = 'getInstanceByContextId';
    const original = Reflect.get(wrapper, name);
    decorateMethod<typeof original>(wrapper, name, () => (contextId, inquirerId) => {
      const host = original.call(wrapper, contextId, inquirerId);
      recorded.add(host);
      return host;
    });
    // Deleting the property would slow the wrapper down for every request.
    return () => void decorateMethod(wrapper, name, () => original);
  }

  /** Settles when a load that has begun is over, whether or not it worked. */
  get loading(): Promise<unknown> | undefined {
    return this.wrapper.settlementSignal?.asPromise();
  }

  /** Shows every later product of a factory to `listener`, before any consumer gets it. Says whether it is a factory. */
  watchFactory(listener: (product: unknown) => void): boolean {
    const { metatype, inject, isAlias } = this.wrapper;
    if (typeof metatype !== 'function' || !inject || isAlias) return false;
    const show = (product: unknown, dependencies: unknown[]): void => {
      this.hasRelayed ||= dependencies.includes(product);
      listener(product);
    };
    // Nest awaits a factory's result anyway.
    this.wrapper.metatype = async function (this: unknown, ...dependencies: unknown[]): Promise<unknown> {
      const product: unknown = await Reflect.apply(metatype, this, dependencies);
      show(product, dependencies);
      return product;
    };
    return true;
  }

  /** Makes `instance` what the enhancer class `token` stands for on this registration's handlers, in this app. */
  provideInterceptor(token: Type, instance: object): void {
    this.host.addInjectable({ provide: token, useValue: instance }, 'interceptor');
  }

  /** Nest reads a scoped class's property injections once, which may be before a pointcut has added ours. */
  refreshInjection(weaver: Registration): void {
    const known = this.wrapper.getPropertiesMetadata() as Array<{ key: unknown }> | undefined;
    if (known?.length && !known.some(({ key }) => key === weaver.token)) {
      this.wrapper.addPropertiesMetadata(weaver.token as symbol, weaver.wrapper);
    }
  }
}

/** Lists an app's registrations. Each keeps its identity, and those of lazily loaded modules join later. */
export class NestContainer {
  private readonly known = new WeakMap<Wrapper, Registration>();
  private readonly modules: ModulesContainer;

  /**
   * @param modules Missing where the app runs on another copy of Nest, whose classes are other tokens. So inject
   * Nest's own services as optional, or Nest's "can't resolve dependencies" comes before this error.
   */
  constructor(modules: ModulesContainer | undefined) {
    if (modules === undefined) {
      throw new WeavingError(
        'Two copies of @nestjs/core are loaded: the app runs on one, and nestjs-weft imports another. ' +
          '"npm ls @nestjs/core" shows both. Add the version that your framework needs to your own dependencies, ' +
          'as in "npm install @nestjs/common@11 @nestjs/core@11". For two copies of one version, run "npm dedupe".',
      );
    }
    // It is a Map, whose methods do not work through an instrument's Proxy.
    this.modules = targetOf(modules) as ModulesContainer;
  }

  /** Changes when a module is loaded, at a small part of the cost of `registrations()`. */
  get size(): number {
    let size = 0;
    for (const { providers, controllers } of this.modules.values()) size += providers.size + controllers.size;
    return size;
  }

  /** Whether Nest's `instrument` option may have put a Proxy around the providers. Where it cannot tell, it may. */
  get isInstrumented(): boolean {
    const [host] = this.modules.values();
    const container = Reflect.get(host!, 'container') as { contextOptions?: { instrument?: unknown } };
    return !container || !('contextOptions' in container) || Boolean(container.contextOptions?.instrument);
  }

  /** The app's own. */
  registrations(): Registration[] {
    return this.all().filter(({ isInternal }) => !isInternal);
  }

  /** With Nest's services and the module classes. */
  all(): Registration[] {
    const all: Registration[] = [];
    for (const host of this.modules.values()) {
      host.providers.forEach((wrapper) => all.push(this.registrationOf(wrapper, host, 'provider')));
      host.controllers.forEach((wrapper) => all.push(this.registrationOf(wrapper, host, 'controller')));
      host.injectables.forEach((wrapper) => all.push(this.registrationOf(wrapper, host, 'enhancer')));
    }
    return all;
  }

  /** @param underConstruction The token of the provider whose constructor is running. */
  check(underConstruction: Type): void {
    const host = [...this.modules.values()].find(({ providers }) => providers?.has(underConstruction));
    const wrapper = host?.providers.get(underConstruction);
    if (wrapper === undefined) throw unsupportedNest('Module.providers');
    const missing = WRAPPER_METHODS.find((name) => typeof wrapper[name] !== 'function');
    if (missing !== undefined) throw unsupportedNest(`InstanceWrapper.${missing}()`);
    if (Reflect.get(wrapper.settlementSignal ?? {}, 'completed') !== false)
      throw unsupportedNest('InstanceWrapper.settlementSignal');
    if (typeof host?.addInjectable !== 'function') throw unsupportedNest('Module.addInjectable()');
    if (!metadataKeysHold()) throw unsupportedNest('the metadata of @Inject, @Optional or @Injectable');
  }

  /** Nest runs no hook for a lazily loaded module, so the end of its loading stands in for one. */
  afterLazyLoad(loader: LazyModuleLoader, listener: () => void): void {
    let reported = this.size;
    const isHooked = decorateMethod<LazyModuleLoader['load']>(loader, 'load', (load) => async (...args) => {
      const known = this.modules.size;
      const loaded = await load.apply(loader, args);
      // A module that the listener has refused stays in the container, and is refused again.
      if (this.modules.size !== known || this.size !== reported) listener();
      reported = this.size;
      return loaded;
    });
    if (!isHooked) throw unsupportedNest('LazyModuleLoader.load()');
  }

  private registrationOf(wrapper: Wrapper, host: NestModule, role: Registration['role']): Registration {
    let registration = this.known.get(wrapper);
    if (registration === undefined)
      this.known.set(wrapper, (registration = new Registration(wrapper, host, role)));
    return registration;
  }
}
