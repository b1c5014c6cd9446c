import type { FactoryProvider, InjectionToken, Type } from '@nestjs/common';
import { Weaver } from '../weaving/weaver.js';

/** A proxy helper works without `AopModule` too. It then has no aspects to apply. */
export const OPTIONAL_WEAVER = { token: Weaver, optional: true };

/** The provider of a proxy. It is adopted here, since in a lazily loaded module discovery comes after its dependents. */
export function proxyProvider(
  provide: InjectionToken,
  inject: NonNullable<FactoryProvider['inject']>,
  create: (...dependencies: never[]) => object | Promise<object>,
): FactoryProvider {
  return {
    provide,
    inject: [OPTIONAL_WEAVER, ...inject],
    useFactory: async (weaver: Weaver | undefined, ...dependencies: unknown[]): Promise<object> => {
      const proxy = await create(...(dependencies as never[]));
      adopt(weaver, proxy, true);
      return proxy;
    },
  };
}

// A testing module's `useMocker` offers a mock for the weaver when there is no AopModule.
export function adopt(weaver: Weaver | undefined, instance: object, pointcuts: boolean): void {
  if (weaver instanceof Weaver) weaver.adopt(instance, { pointcuts });
}

export function adoptBehind(weaver: Weaver | undefined, instance: object, proxy: Type): void {
  if (weaver instanceof Weaver) weaver.adoptBehind(instance, proxy);
}
