import type { Abstract } from '@nestjs/common';
import { LIFECYCLE_HOOKS, lineageOf, membersOf, standIns, type Method } from '../weaving/members.js';
import { createStubMethod, type StubMethod } from './stub-method.js';

/** A test double for `Target`, whose methods can be set up and verified. */
export type Stub<Target> = {
  [Key in keyof Target]: Target[Key] extends (...args: infer Args) => infer Result
    ? Target[Key] & StubMethod<Args, Result>
    : Target[Key];
} & Target;

// What promises, serialisers and test runners ask of any object, to find out what it is.
const PROBES =
  /^(then|toJSON|inspect|asymmetricMatch|nodeType|tagName|hasAttribute|length|_isMockFunction|[$@]{2}.*)$/;

/**
 * Creates a stub for a class or an interface. It has no aspects and no lifecycle hooks. A method that is not set up
 * throws when it is called.
 * @param given Properties, and default implementations for methods that are not set up.
 */
export function createStub<Target extends object>(
  type: Abstract<Target>,
  given?: NoInfer<Partial<Target>>,
): Stub<Target>;
/** Creates a stub for an interface: `createStub<Mailer>()`. */
export function createStub<Target extends object>(given?: Partial<Target>): Stub<Target>;
export function createStub(first?: object, second?: object): object {
  const type = typeof first === 'function' ? first : undefined;
  const given = (type ? second : first) ?? {};
  const label = (key: string | symbol): string => `${type?.name ?? 'stub'}.${String(key)}`;
  const prototype = Object.create((type?.prototype as object | undefined) ?? Object.prototype) as object;
  standIns.add(prototype);
  const stub = Object.create(prototype) as Record<string | symbol, unknown>;
  const define = (holder: object, key: string | symbol, value: unknown): void => {
    Object.defineProperty(holder, key, {
      value,
      configurable: true,
      writable: true,
      enumerable: holder === stub,
    });
  };

  for (const { key, kind } of type ? membersOf(lineageOf(type.prototype as object)) : []) {
    const isStubbed = kind === 'method' && !LIFECYCLE_HOOKS.has(key);
    define(prototype, key, isStubbed ? createStubMethod(label(key)) : undefined);
  }
  for (const key of Reflect.ownKeys(given)) {
    const value: unknown = Reflect.get(given, key);
    define(stub, key, typeof value === 'function' ? createStubMethod(label(key), value as Method) : value);
  }
  // An interface or an abstract method leaves no trace at run time, so any other name may be a method.
  return new Proxy(stub, {
    get(_, key) {
      const isNew =
        typeof key === 'string' && !(key in stub) && !PROBES.test(key) && !LIFECYCLE_HOOKS.has(key);
      if (isNew) define(prototype, key, createStubMethod(label(key)));
      return stub[key];
    },
  });
}
