import type { Abstract, Type } from '@nestjs/common';
import { z } from 'zod';
import {
  countSchema,
  functionSchema,
  nameSchema,
  optionsObject,
  positiveDurationSchema,
  positiveTimerSchema,
  StoreChoice,
  timerSchema,
  type ArgumentsOf,
  type Duration,
  type KeyFunction,
  type KeyResult,
  type NoKey,
  type StateKey,
} from '../../toolkit/index.js';
import { IDEMPOTENCY_STORE_METHODS, type IdempotencyStore } from './idempotency-store.js';
import { DEFAULT_BOUNDS } from './memory-idempotency-store.js';

/** The options of `@Idempotent`. */
export interface IdempotentOptions<
  Member = unknown,
  Text extends string = never,
  Returned extends NoKey = never,
> {
  /** Returns the idempotency key from the arguments. A call without a key is rejected. */
  key: (...args: ArgumentsOf<Member>) => KeyResult<StateKey, Returned>;
  /** How long a result is kept. Default: `'24h'`. */
  ttl?: Duration<Text>;
  /** Methods with the same name share their keys. Default: `Class.method`. */
  name?: string;
  /** Returns the data that must be equal in two calls with the same key. Default: all arguments. */
  fingerprint?: (...args: ArgumentsOf<Member>) => unknown;
  /** How long a duplicate waits for the first call. Default: `'10s'`. */
  maxWait?: Duration<Text>;
  /** How long a shared store keeps the claim of a process that has died. A running process renews it. Default: `'30s'`. */
  lease?: Duration<Text>;
  /** All users share the keys, and so get each other's results. Default: `false`, separate keys per user and tenant. */
  shared?: boolean;
  /** The app's classes that a result may contain, to restore them from a shared store. Default: `[]`. */
  types?: readonly Type[];
}

/** The `idempotency` option of `AopModule`. */
export interface IdempotencyModuleOptions {
  /** A store of your own, as an object or a provider's token. Default: that of `AopRedisModule`, or else memory. */
  store?: IdempotencyStore | Type<IdempotencyStore> | Abstract<IdempotencyStore> | string | symbol;
  /** The maximum number of keys in memory. Default: `100_000`. */
  maxKeys?: number;
  /** A limit on the estimated size of keys and results in memory, in bytes. Default: 64 MiB. */
  maxBytes?: number;
  /** A larger result is not kept, in any store. Its key still counts as used. Default: 1 MiB. */
  maxResultBytes?: number;
}

export const idempotentOptionsSchema = z.lazy(() =>
  optionsObject({
    key: functionSchema<KeyFunction>(),
    ttl: positiveDurationSchema.default(86_400_000),
    name: nameSchema.optional(),
    fingerprint: functionSchema<KeyFunction>().optional(),
    maxWait: timerSchema.default(10_000),
    lease: positiveTimerSchema.default(30_000),
    shared: z.boolean().default(false),
    types: z.array(functionSchema<Type>()).default([]),
  }),
);

export const idempotencyModuleOptionsSchema = optionsObject({
  store: StoreChoice.schema<IdempotencyStore>(IDEMPOTENCY_STORE_METHODS).optional(),
  maxKeys: countSchema(1).default(DEFAULT_BOUNDS.maxKeys),
  maxBytes: countSchema(1).default(DEFAULT_BOUNDS.maxBytes),
  maxResultBytes: countSchema(1).default(2 ** 20),
});

export type CheckedIdempotentOptions = z.output<typeof idempotentOptionsSchema>;
export type CheckedIdempotencyModuleOptions = z.output<typeof idempotencyModuleOptionsSchema>;
