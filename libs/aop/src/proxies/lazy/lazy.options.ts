import type { FactoryProvider } from '@nestjs/common';
import { z } from 'zod';
import { functionSchema, optionsObject } from '../../options/check-options.js';
import { timerSchema, type Duration } from '../../options/duration.js';
import { injectSchema, methodsSchema, type ProxyMethods } from '../proxy.options.js';

/** The options of `lazyProvider`. */
export interface LazyProviderOptions<Service, Text extends string = never> {
  /** The factory's dependencies. Nest resolves them at startup. Default `[]`. */
  inject?: FactoryProvider['inject'];
  /** Runs at the first call, and again after a failure or a release. */
  useFactory: (...dependencies: never[]) => Service | PromiseLike<Service>;
  /** Releases the instance once no call has been in flight for this long. Default: only at shutdown. */
  idleAfter?: Duration<Text>;
  /** Runs last when an instance is released. */
  dispose?: (instance: Service) => unknown;
  /** How long shutdown waits for calls in flight. The instance is disposed when they end. Default `'3s'`. */
  shutdownTimeout?: Duration<Text>;
  /** The methods that cannot be found on the token at run time. */
  methods?: ProxyMethods<Service>;
}

export const lazyOptionsSchema = z.lazy(() =>
  optionsObject({
    inject: injectSchema.default([]),
    useFactory: functionSchema<(...dependencies: unknown[]) => unknown>(),
    idleAfter: timerSchema.optional(),
    dispose: functionSchema<(instance: object) => unknown>().optional(),
    shutdownTimeout: timerSchema.prefault('3s'),
    methods: methodsSchema,
  }),
);

export type CheckedLazyOptions = z.output<typeof lazyOptionsSchema>;
