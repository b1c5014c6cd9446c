import type { FactoryProvider, InjectionToken, ModuleMetadata } from '@nestjs/common';
import { WeavingError } from '../errors/weaving.error.js';

/** The argument of every `forRootAsync`. */
export interface AsyncOptions<Options> {
  /** The modules that export what `inject` names. Default `[]`. */
  imports?: ModuleMetadata['imports'];
  /** The providers to pass to the factory. Default `[]`. */
  inject?: FactoryProvider['inject'];
  /** Returns the options that `forRoot` would take. */
  useFactory: (...dependencies: never[]) => Options | Promise<Options>;
}

/** The provider behind a `forRootAsync`: runs the factory, and provides its validated result as `token`. */
export function asyncOptionsProvider<Options>(
  token: InjectionToken,
  { inject = [], useFactory }: AsyncOptions<Options>,
  check: (options: Options) => unknown,
): FactoryProvider {
  if (typeof useFactory !== 'function') {
    throw new WeavingError('forRootAsync() has no useFactory. Pass { imports, inject, useFactory }.');
  }
  return {
    provide: token,
    inject,
    useFactory: async (...dependencies: unknown[]) => check(await useFactory(...(dependencies as never[]))),
  };
}
