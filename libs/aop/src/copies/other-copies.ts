import type { ExistingProvider, Type } from '@nestjs/common';
import { sharedState } from './shared-state.js';

/** The classes that one copy of the package offers for injection, under names that no minifier changes. */
export type Services = Readonly<Record<string, Type>>;

// Weak, so that a copy which a test runner or a plugin has dropped can be collected.
const copies = sharedState('services', () => new Set<WeakRef<Services>>());

/** Makes this copy's services known to the others. The caller has to keep `services` alive. */
export function announceServices(services: Services): void {
  for (const copy of copies) if (copy.deref() === undefined) copies.delete(copy);
  copies.add(new WeakRef(services));
}

/** Lets the classes of the other copies that are loaded by now stand as tokens for `services`. */
export function aliasesFor(services: Services): ExistingProvider[] {
  return [...copies].flatMap((copy) =>
    Object.entries(copy.deref() ?? {}).flatMap(([name, provide]) => {
      const useExisting = services[name];
      return useExisting === undefined || useExisting === provide ? [] : [{ provide, useExisting }];
    }),
  );
}

/**
 * Makes `instanceof`, and so `@Catch`, match these errors from another copy of the package. Subclasses are not
 * affected.
 */
export function recogniseAcrossCopies(errors: Readonly<Record<string, Type<Error>>>): void {
  for (const [name, type] of Object.entries(errors)) {
    const brand = Symbol.for(`nestjs-weft:error:${name}`);
    Object.defineProperty(type.prototype, brand, { value: true });
    Object.defineProperty(type, Symbol.hasInstance, {
      value(this: Type, value: unknown): boolean {
        if (this !== type) return Function.prototype[Symbol.hasInstance].call(this, value);
        return typeof value === 'object' && value !== null && brand in value;
      },
    });
  }
}
