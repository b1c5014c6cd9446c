import { Inject, Injectable, Optional, type InjectionToken, type Type } from '@nestjs/common';
import { ContextIdFactory, ModulesContainer } from '@nestjs/core';
import { TooEarlyError, WeavingError } from '../errors/weaving.error.js';
import { tokenName } from '../options/token.js';
import { NestContainer, type Registration } from './nest-container.js';

/** One provider of an app. Its fields change during startup, so keep this object and read them when you need them. */
export interface ProviderRef<Instance = unknown> {
  /** Its injection token. */
  readonly token: unknown;
  /** The class of the module that lists it. */
  readonly module: Type;
  /** An enhancer is a class that only `@UseGuards()` or the like names. */
  readonly role: 'provider' | 'controller' | 'enhancer';
  /** Whether it is a `useExisting`. */
  readonly isAlias: boolean;
  /** The class of its instances. For a factory, that is known once it has run. */
  readonly type: Type | undefined;
  /** Whether it is request-scoped or transient, or has been found to depend on a request-scoped provider. */
  readonly scoped: boolean;
  /** Whether Nest has constructed and injected it, if it is a singleton. */
  readonly isReady: boolean;
  /** The singleton, once it is ready. It is never Nest's placeholder. */
  readonly instance: Instance | undefined;
  /** The instances that exist outside any request: the singleton, or each copy of a transient provider. */
  readonly instances: readonly Instance[];
  /**
   * Like `instance`, but if there is none, throws an error that says how to fix it.
   * @param subject Its name in the error message, such as `The policy`.
   */
  get(subject: string): Instance;
  /** The singleton, or else a scoped instance, which belongs to `request` if one is given. */
  resolve(request?: object): Promise<Instance>;
}

function classOf(instance: unknown): Type | undefined {
  try {
    const isObject = typeof instance === 'object' && instance !== null;
    const type: unknown = isObject
      ? (Object.getPrototypeOf(instance) as object | null)?.constructor
      : undefined;
    return typeof type === 'function' ? (type as Type) : undefined;
  } catch {
    // A provider can be a Proxy that throws outside a request.
    return undefined;
  }
}

class RegisteredProvider<Instance> implements ProviderRef<Instance> {
  readonly token: unknown;
  readonly module: Type;
  readonly role: ProviderRef['role'];
  readonly isAlias: boolean;
  private singleton: Instance | undefined;

  constructor(private readonly registration: Registration) {
    ({ token: this.token, module: this.module, role: this.role, isAlias: this.isAlias } = registration);
  }

  get type(): Type | undefined {
    return this.registration.type ?? classOf(this.registration.instances[0]);
  }

  get scoped(): boolean {
    return this.registration.isKnownScoped;
  }

  get isReady(): boolean {
    return this.registration.isLoaded;
  }

  get instance(): Instance | undefined {
    if (this.singleton !== undefined) return this.singleton;
    if (!this.isReady || this.scoped) return undefined;
    const instance = this.registration.instances[0] as Instance;
    // Nest replaces a promise in `useValue` with its result when the first consumer asks.
    return classOf(instance)?.name === 'Promise' ? instance : (this.singleton = instance);
  }

  get instances(): Instance[] {
    const { registration } = this;
    if (registration.isTransient) return registration.instances as Instance[];
    return this.instance === undefined ? [] : [this.instance];
  }

  get(subject: string): Instance {
    const { instance } = this;
    if (instance !== undefined) return instance;
    const name = `${subject} ${tokenName(this.token)}`;
    if (this.scoped) {
      throw new WeavingError(
        `${name} is request-scoped or transient, or depends on a provider that is. Make it a singleton.`,
      );
    }
    if (this.isReady) throw new WeavingError(`${name} is undefined. Provide an object.`);
    throw new TooEarlyError(
      `${name} does not exist yet. Move calls from constructors and factories to onModuleInit().`,
    );
  }

  async resolve(request?: object): Promise<Instance> {
    if (this.instance !== undefined) return this.instance;
    if (!this.scoped) return this.isReady ? (undefined as Instance) : this.get('The provider');
    const { moduleRef } = this.registration;
    const contextId = request ? ContextIdFactory.getByRequest(request) : ContextIdFactory.create();
    if (request !== undefined) moduleRef.registerRequestByContextId(request, contextId);
    return moduleRef.resolve<Instance>(this.token as Type, contextId, { strict: true });
  }
}

/**
 * Finds an app's providers in any module, including a lazily loaded one. It depends on none of them, so an aspect can
 * inject it and still look up a provider that has aspects itself.
 */
@Injectable()
export class Providers {
  private readonly container: NestContainer;

  constructor(@Optional() @Inject(ModulesContainer) modules: ModulesContainer) {
    this.container = new NestContainer(modules);
  }

  /** Every provider, controller and enhancer, in the order of the modules. */
  all(): ProviderRef[] {
    return this.container.all().map((registration) => new RegisteredProvider(registration));
  }

  /**
   * The provider of a token, or `undefined` if the app has none.
   * @param near If several modules provide the token, the one in this class's module is used.
   */
  find<Instance = unknown>(token: InjectionToken, near?: Type): ProviderRef<Instance> | undefined {
    const registrations = this.container.all();
    const candidates = registrations.filter((each) => each.token === token);
    const home = near && registrations.find((each) => each.type === near)?.module;
    const found = candidates.find((each) => each.module === home) ?? candidates.at(-1);
    return found && new RegisteredProvider<Instance>(found);
  }

  /**
   * Like `find`, but throws an error that says how to fix it if the provider is missing or scoped.
   * @param subject Its name in the error message, such as `The policy`.
   */
  singleton<Instance = unknown>(token: InjectionToken, subject: string, near?: Type): ProviderRef<Instance> {
    const found = this.find<Instance>(token, near);
    if (found === undefined)
      throw new WeavingError(
        `${subject} ${tokenName(token)} is no provider. Add it to a module's providers.`,
      );
    if (found.scoped) found.get(subject);
    return found;
  }

  /**
   * Constructs a class that is not a provider, in the first module that can inject its dependencies.
   * @param first The module to try before the others.
   */
  async create<Instance>(type: Type<Instance>, first?: Type): Promise<Instance> {
    const modules = this.container.all().filter(({ token, module }) => token === module);
    let failure: unknown;
    for (const { moduleRef } of [...modules.filter(({ module }) => module === first), ...modules]) {
      try {
        return await moduleRef.create(type);
      } catch (error) {
        failure = error;
      }
    }
    throw failure;
  }
}
