import type { Type } from '@nestjs/common';
import type { Registration } from '../nest/nest-container.js';
import { refusesPointcuts } from './pointcuts.js';

const NONE: ReadonlySet<Registration> = new Set();

/** Whether pointcuts have no business with what this registration provides. */
export function isOutOfReach({ role, module }: Registration): boolean {
  return role === 'enhancer' || refusesPointcuts(module);
}

/** Which registrations of one app provide each class. */
export class ProviderIndex {
  private readonly byPrototype = new Map<object, Set<Registration>>();
  private readonly excluded = new WeakSet<object>();

  /** @param onChange Told of each new registration of a class, and whether that changes `isExcluded`. */
  constructor(private readonly onChange: (prototype: object, changesExclusion: boolean) => void) {}

  has(prototype: object | undefined): boolean {
    return this.byPrototype.has(prototype!);
  }

  of(prototype: object | undefined): ReadonlySet<Registration> {
    return this.byPrototype.get(prototype!) ?? NONE;
  }

  modulesOf({ prototype }: Type): Type[] | undefined {
    const registrations = this.byPrototype.get(prototype as object);
    return registrations && [...registrations].map(({ module }) => module);
  }

  /** Whether the app has the class only as an enhancer, or only from modules with `@NoPointcuts`. */
  isExcluded(prototype: object): boolean {
    return this.excluded.has(prototype);
  }

  /** Whether the app met the class as an enhancer first. Apps rely on a wide pointcut leaving such a guard alone. */
  cameAsEnhancer(prototype: object): boolean {
    const [first] = this.of(prototype);
    return first?.role === 'enhancer';
  }

  note(prototype: object, registration: Registration): void {
    const registrations = this.byPrototype.get(prototype) ?? new Set();
    if (registrations.has(registration)) return;
    this.byPrototype.set(prototype, registrations.add(registration));
    const wasExcluded = this.excluded.has(prototype);
    // Hundreds of repositories may share a class, so the others are looked at only where the answer can be yes.
    const isExcluded =
      (wasExcluded || isOutOfReach(registration)) &&
      [...registrations].every((each) => isOutOfReach(each) || each.isRelay);
    if (isExcluded) this.excluded.add(prototype);
    else this.excluded.delete(prototype);
    this.onChange(prototype, isExcluded !== wasExcluded);
  }
}
