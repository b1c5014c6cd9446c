import type { InjectionToken } from '@nestjs/common';
import { z } from 'zod';
import { OnceLogger } from '../../errors/once-logger.js';
import { WeavingError } from '../../errors/weaving.error.js';
import type { Providers } from '../../nest/providers.js';
import { isToken, tokenName } from '../../options/token.js';
import { canWait } from '../../shapes/shape.js';
import { onRelease } from '../../weaving/disposal.js';
import { cannotWait } from '../../weaving/join-point.js';
import type { GuardedMethod } from '../guarded-method.js';
import type { LeaseStore } from './leases.js';

function missingIn(store: unknown, methods: readonly string[]): string[] {
  return methods.filter((name) => typeof (store as Record<string, unknown> | null)?.[name] !== 'function');
}

function checkCanWait({ aspect, declaredShape, joinPoint }: GuardedMethod): void {
  if (!canWait(declaredShape)) throw cannotWait(joinPoint, `${aspect} with a shared store`);
}

/**
 * Chooses an aspect's shared store: the one in the app's options, else one from a module such as `AopRedisModule`, else
 * none.
 */
export class StoreChoice<Store extends LeaseStore, Opened> {
  private offered: Store | undefined = undefined;
  private opened: Opened | undefined = undefined;
  private readonly users = new Set<GuardedMethod>();
  /** The methods that go by a number, since another class has the same name. */
  private readonly numbered = new Set<string>();
  private readonly log = new OnceLogger('AopModule');

  /**
   * @param option Its path in the options, its value, and the methods that a store must have.
   * @param open Runs once, when the store is first needed.
   */
  constructor(
    private readonly option: { path: string; given: Store | InjectionToken | undefined; methods: string[] },
    private readonly providers: Providers,
    private readonly open: (store: Store) => Opened,
  ) {}

  /** Checks an option that takes a store with these methods, or a provider's token. */
  static schema<Store>(methods: string[]): z.ZodType<Store | InjectionToken> {
    return z.custom<Store | InjectionToken>(
      (given) => isToken(given) || missingIn(given, methods).length === 0,
      `expected a provider's token, or an object with the methods ${methods.join(', ')}`,
    );
  }

  /** The result of `open` for the shared store. It throws while the store's provider does not exist yet. */
  shared(): Opened | undefined {
    if (this.opened !== undefined || !this.isShared) return this.opened;
    return (this.opened = this.open(this.find()));
  }

  /** Whether there is a shared store. */
  get isShared(): boolean {
    return this.option.given !== undefined || this.offered !== undefined;
  }

  /** Offers a store, for a module that provides one. */
  offer(store: Store): void {
    this.users.forEach(checkCanWait);
    this.offered = store;
    this.warnOfNumbered();
  }

  /** The result of `open` for an offered store, if that is the one in use. */
  openedFor(store: Store): Opened | undefined {
    return this.option.given === undefined && this.offered === store ? this.opened : undefined;
  }

  /**
   * Registers a method. If there is a shared store, now or later, and the method is not known to be asynchronous, the
   * app fails to start.
   */
  addUser(method: GuardedMethod): void {
    if (this.isShared) checkCanWait(method);
    this.users.add(method);
    onRelease(method.joinPoint, () => this.users.delete(method));
  }

  /**
   * Records the default name of a method without a `name`. It warns of a numbered one, which may differ between
   * processes.
   */
  noteDefaultName({ aspect, label }: GuardedMethod, name: string): void {
    if (name !== label) this.numbered.add(`${aspect} on ${label}`);
    if (this.isShared) this.warnOfNumbered();
  }

  private warnOfNumbered(): void {
    for (const subject of this.numbered) {
      this.log.warn(
        subject,
        `${subject} is on two classes of one name. In a shared store, another process may take the keys of one ` +
          'for those of the other. Give each a name option of its own.',
      );
    }
    this.numbered.clear();
  }

  private find(): Store {
    const { path, given, methods } = this.option;
    if (!isToken(given)) return given ?? this.offered!;
    const subject = `AopModule's ${path}`;
    const store = this.providers.singleton<Store>(given, subject).get(subject);
    const missing = missingIn(store, methods);
    if (missing.length === 0) return store;
    throw new WeavingError(`${subject} ${tokenName(given)} lacks the methods ${missing.join(', ')}.`);
  }
}
