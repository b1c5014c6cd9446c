import type { Type } from '@nestjs/common';
import type { Registration } from '../nest/nest-container.js';
import { refusesPointcuts } from './pointcuts.js';

const NONE: ReadonlySet<Registration> = new Set();

/** Whether pointcuts have no business with what this registration provides. */
export function isOutOfReach({ role, module }: Registration): boolean {
  return role === 'enhancer' || refusesPointcuts(module);
}

/** Which registrations of one app provide each class. The answers do not depend on the order of the notes. */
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

  note(prototype: object, registration: Registration): void {
    const registrations = this.byPrototype.get(prototype) ?? new Set();
    if (registrations.has(registration)) return;
    this.byPrototype.set(prototype, registrations.add(registration));
    const all = [...registrations];
    const isExcluded = all.some(isOutOfReach) && all.every((each) => isOutOfReach(each) || each.isRelay);
    const changesExclusion = isExcluded !== this.excluded.has(prototype);
    if (isExcluded) this.excluded.add(prototype);
    else this.excluded.delete(prototype);
    this.onChange(prototype, changesExclusion);
  }
}
