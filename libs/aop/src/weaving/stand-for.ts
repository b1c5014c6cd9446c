import type { Type } from '@nestjs/common';
import { isProxyClass, tokenClassOf } from './token-protection.js';

const BEHIND = Symbol.for('nestjs-weft:behind');

interface ProxiedClasses {
  readonly hidden: readonly Type[];
  readonly exposed: Type | undefined;
}

/**
 * Says what is behind a proxy class, so that each pointcut applies once to a call through it.
 * @param hidden Classes whose instances take no pointcuts. One that selects them applies to the proxy.
 * @param exposed The class of a provider in its own right. A pointcut that selects it leaves the proxy alone.
 */
export function standFor(proxyClass: Type, hidden: readonly Type[], exposed?: Type): void {
  Object.defineProperty(proxyClass, BEHIND, { value: { hidden, exposed } satisfies ProxiedClasses });
}

/**
 * Whether a pointcut applies to a method of `type`, given which classes it `selects` that method of.
 * @param protects Protection stands at the proxy too, since a decorator class may answer without the provider.
 */
export function isSelected(type: Type, selects: (type: Type) => boolean, protects = false): boolean {
  if (!(BEHIND in type) && !isProxyClass(type)) return selects(type);
  const { hidden = [], exposed } = (Reflect.get(type, BEHIND) ?? {}) as Partial<ProxiedClasses>;
  return (
    [type, tokenClassOf(type) ?? type, ...hidden].some(selects) &&
    (protects || exposed === undefined || !selects(exposed))
  );
}
