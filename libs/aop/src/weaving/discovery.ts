import type { Type } from '@nestjs/common';
import { types } from 'node:util';
import { roleOf } from './aspect.decorator.js';
import { checkProtection } from './check-protection.js';
import { CopiedInstances } from './copied-instances.js';
import { declarationsOf } from './declarations.js';
import { lineageOf, prototypeOf, standIns } from './members.js';
import { instanceKey, noteInstrumented } from '../nest/instrumented.js';
import type { NestContainer, Registration } from '../nest/nest-container.js';
import { READY_WEAVER } from './ownership.js';
import { refusesPointcuts, type Pointcuts } from './pointcuts.js';
import { isOutOfReach, ProviderIndex } from './provider-index.js';
import { WovenClass, type WeavingRules } from './woven-class.js';

/** Which pointcuts an instance takes: all, none, or those that pass over the proxy class in front of it. */
export type PointcutScope = boolean | Type;

interface Binding {
  readonly woven: WovenClass;
  readonly scope: PointcutScope;
  /** The class's revision when the instance's function properties were last looked at. */
  revision: number;
}

/** Finds the classes and instances of one app, and ties each instance to its woven class. */
export class Discovery {
  /** Whether a factory has shown its product, which proves that watching them works. */
  hasSeenProduct = false;
  private readonly woven = new Map<PointcutScope, Map<object, WovenClass>>();
  private readonly providers = new ProviderIndex((prototype, changesExclusion) => {
    if (changesExclusion || this.pointcuts.dependOnModules) this.reinstall(prototype);
  });
  private readonly copies = new CopiedInstances(this.providers);
  private readonly known = new WeakSet<Registration>();
  /** The factories that may have started before they were watched. */
  private readonly unseenFactories = new Set<Registration>();
  /** Those whose one instance is final and has been looked at. */
  private readonly settled = new WeakSet<Registration>();
  /** Until the pointcuts exist: the instances that have to be looked at again then. */
  private early: Map<object, PointcutScope> | undefined = new Map();
  private readonly recordings: Array<() => void> = [];
  private readonly refusals = new WeakMap<object, boolean>();
  private readonly bindings = new WeakMap<object, Binding>();
  private readonly isInstrumented: boolean;
  private scannedSize = 0;
  private weaver: Registration | undefined;

  constructor(
    private readonly container: NestContainer,
    private readonly pointcuts: Pointcuts,
    private readonly planning: Pick<WeavingRules, 'plan' | 'optionsOf'>,
  ) {
    this.isInstrumented = container.isInstrumented;
  }

  get classes(): WovenClass[] {
    return [...this.woven.values()].flatMap((classes) => [...classes.values()]);
  }

  /** Goes through the container. It can run again at any time, and picks up what is new. */
  scan(): void {
    this.scannedSize = this.container.size;
    const registrations = this.container.registrations();
    this.weaver ??= registrations.find(({ token }) => token === READY_WEAVER);
    for (const registration of registrations) this.visit(registration);
  }

  /** To be called once the pointcuts exist. They reach the classes and instances that came before them too. */
  applyPointcuts(): void {
    const { early = [] } = this;
    this.early = undefined;
    for (const stop of this.recordings.splice(0)) stop();
    for (const woven of this.classes) woven.install();
    for (const [instance, scope] of early) this.adopt(instance, scope);
    this.scan();
  }

  /** Looks only where an instance that nobody handed over can be. A call on any unowned object may come here. */
  search(instance: unknown): void {
    if (this.container.size !== this.scannedSize) return this.scan();
    for (const factory of this.unseenFactories) if (factory.isLoaded) this.bindInstances(factory);
    for (const registration of this.providers.of(prototypeOf(instance))) {
      if (!this.settled.has(registration)) this.bindInstances(registration);
    }
  }

  /** Binds the object that Nest constructed for a provider with `forwardRef()`. The container holds only its copy. */
  bindIfCopied(instance: unknown): void {
    if (this.copies.isOriginal(instance)) this.bind(instance, true);
  }

  /** Throws where a protective pointcut names a provider that does not get it. */
  checkProtection(): void {
    if (this.pointcuts.protective.length === 0) return;
    for (const registration of this.container.registrations()) {
      const { type, instances } = registration;
      // A scoped class has no instance yet, and one of its prototype will do.
      const samples =
        type && registration.isKnownScoped ? [Object.create(type.prototype as object)] : instances;
      for (const sample of samples) this.checkProvided(sample, registration);
    }
  }

  /** Binds an instance. One that is bound already may have gained function properties, or rules for them. */
  adopt(instance: object, scope: PointcutScope): void {
    this.copies.note(instance);
    const known = this.bindings.get(this.keyOf(instance));
    if (known === undefined) this.bind(instance, scope);
    else known.woven.coverProperties(instance);
  }

  /** Binds one version of a class that is loaded at run time, and checks its aspects at once. */
  bindVersion(instance: object, pointcuts: boolean, version: string): void {
    const prototype = prototypeOf(instance);
    if (prototype === undefined) return;
    try {
      this.classFor(prototype, pointcuts, version).weave();
    } catch (error) {
      this.release(instance);
      throw error;
    }
    this.bind(instance, pointcuts);
  }

  /** The class goes with the last of its instances, unless it is a provider's. */
  release(instance: object): void {
    const prototype = prototypeOf(instance);
    if (prototype === undefined || this.providers.has(prototype)) return;
    this.early?.delete(instance);
    this.bindings.get(this.keyOf(instance))?.woven.disown();
    this.bindings.delete(this.keyOf(instance));
    for (const classes of this.woven.values()) {
      const woven = classes.get(prototype);
      if (woven === undefined || woven.hasInstances) continue;
      classes.delete(prototype);
      void woven.dispose('release');
    }
  }

  /** The first binding of an instance stands, so that a later scan cannot widen it. */
  private bind(instance: object, scope: PointcutScope): void {
    const prototype = prototypeOf(instance);
    if (prototype === undefined) return;
    const known = this.bindings.get(this.keyOf(instance));
    if (known !== undefined) {
      if (known.revision !== known.woven.revision) known.woven.coverProperties(instance);
      known.revision = known.woven.revision;
      return;
    }
    this.early?.set(instance, scope);
    const woven = this.classFor(prototype, scope);
    if (!woven.hasSites && scope === true) return;
    this.bindings.set(this.keyOf(instance), { woven, scope, revision: woven.revision });
    woven.own(instance);
  }

  private keyOf(instance: object): object {
    return this.isInstrumented ? instanceKey(instance) : instance;
  }

  private visit(registration: Registration): void {
    const { type } = registration;
    if (!this.known.has(registration)) this.watch(registration);
    if (type !== undefined) {
      this.providers.note(type.prototype as object, registration);
      const { hasSites } = this.classFor(type.prototype as object, true);
      if (hasSites) registration.refreshInjection(this.weaver!);
      // A constructor may return an object of another class.
      else if (registration.instances.every((each) => prototypeOf(each) === type.prototype)) return;
    }
    this.bindInstances(registration);
  }

  /** One more module has the class, which may change its pointcuts, also for the instances that exist. */
  private reinstall(prototype: object): void {
    const woven = [...this.woven.values()].flatMap((classes) => classes.get(prototype) ?? []);
    for (const each of woven) each.install();
    if (woven.length > 0) for (const registration of this.providers.of(prototype)) this.visit(registration);
  }

  private watch(registration: Registration): void {
    this.known.add(registration);
    const isFactory = registration.watchFactory((product) => {
      this.hasSeenProduct = true;
      this.unseenFactories.delete(registration);
      this.bindProvided(product, registration);
      if (registration.isKnownScoped) this.checkProvided(product, registration);
    });
    if (isFactory) this.awaitUnseen(registration);
    // Nest hands over an instance only if its class was woven before it began on it.
    const stop = this.early && registration.recordInstances();
    if (stop) this.recordings.push(stop);
  }

  private awaitUnseen(factory: Registration): void {
    this.unseenFactories.add(factory);
    factory.loading
      ?.then(() => this.unseenFactories.has(factory) && this.bindInstances(factory))
      // The next scan meets the same error, and has a caller to throw it to.
      .catch(() => undefined);
  }

  private bindInstances(registration: Registration): void {
    if (registration.isLoaded) this.unseenFactories.delete(registration);
    if (registration.isLoaded && !registration.isTransient) this.settled.add(registration);
    for (const instance of registration.instances) this.bindProvided(instance, registration);
  }

  private bindProvided(instance: unknown, registration: Registration): void {
    if (this.isInstrumented) noteInstrumented(instance);
    const prototype = prototypeOf(instance);
    if (prototype === undefined) return;
    // A stub from createStub() has no class of its own, and no aspects.
    if (standIns.has(prototype) && !Object.hasOwn(prototype, 'constructor')) return;
    // The app's own Proxy may answer anything, so it is touched only where a decorator or a protection asks for that.
    const isOwnProxy = !this.isInstrumented && types.isProxy(instance);
    if (isOwnProxy && !lineageOf(prototype).some(declarationsOf) && !this.pointcuts.protects(prototype))
      return;
    this.providers.note(prototype, registration);
    this.bind(instance as object, true);
  }

  private checkProvided(instance: unknown, registration: Registration): void {
    if (this.pointcuts.protective.length === 0 || Object(instance) !== instance) return;
    if (isOutOfReach(registration)) return;
    const prototype = prototypeOf(instance);
    const scope =
      prototype === undefined || (this.bindings.get(this.keyOf(instance as object))?.scope ?? true);
    // These were kept from pointcuts on purpose.
    if (scope !== true || (prototype && (this.refuses(prototype) || this.providers.isExcluded(prototype))))
      return;
    const woven = prototype && this.woven.get(true)?.get(prototype);
    checkProtection(this.pointcuts.protective, registration, instance as object, woven);
  }

  private refuses(prototype: object): boolean {
    let refuses = this.refusals.get(prototype);
    if (refuses === undefined) {
      const type = prototype.constructor;
      this.refusals.set(prototype, (refuses = refusesPointcuts(type) || roleOf(type) !== undefined));
    }
    return refuses;
  }

  private classFor(prototype: object, wanted: PointcutScope, version?: string): WovenClass {
    const scope = !this.refuses(prototype) && wanted;
    let classes = this.woven.get(scope);
    if (classes === undefined) this.woven.set(scope, (classes = new Map()));
    let woven = classes.get(prototype);
    if (woven === undefined) {
      const proxy = typeof scope === 'boolean' ? undefined : scope;
      woven = new WovenClass(prototype, {
        ...this.planning,
        pointcutUses: (type, methodNames) => {
          const candidates = scope === false || this.providers.isExcluded(prototype) ? [] : methodNames;
          const modulesOf = (each: Type): Type[] | undefined => this.providers.modulesOf(each);
          return this.pointcuts.usesFor(
            type,
            candidates,
            proxy,
            modulesOf,
            this.providers.cameAsEnhancer(prototype),
          );
        },
        isScoped: (type) => this.isScoped(type),
        version,
      });
      woven.install();
      classes.set(prototype, woven);
    }
    return woven;
  }

  private isScoped({ prototype }: Type): boolean {
    // The class may come from a module that was loaded after the last scan.
    if (!this.providers.has(prototype as object)) this.search(undefined);
    return [...this.providers.of(prototype as object)].some(({ scoped }) => scoped);
  }
}
