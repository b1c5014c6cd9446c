import type { Abstract, Type } from '@nestjs/common';
import { z } from 'zod';
import {
  countSchema,
  functionSchema,
  nameSchema,
  optionsObject,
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
import { LOCK_STORE_METHODS, type LockStore } from './lock-store.js';
import { DEFAULT_MAX_CALLS } from './memory-lock-store.js';

/** The options of `@Lock`. */
export interface LockOptions<Member = unknown, Text extends string = never, Returned extends NoKey = never> {
  /**
   * Returns a key from the arguments. Each key has its own lock. A call without a key is rejected.
   * Default: one lock for the method.
   */
  key?: (...args: ArgumentsOf<Member>) => KeyResult<StateKey, Returned>;
  /** Methods with the same name share their locks. Default: `Class.method`. */
  name?: string;
  /** How long a call waits for the lock. With `0`, a call is rejected at once if the lock is taken. Default: `'10s'`. */
  maxWait?: Duration<Text>;
  /** How long a shared store keeps the lock of a process that has died. A running process renews it. Default: `'30s'`. */
  lease?: Duration<Text>;
  /** Locks only within each process, even if the app has a shared store. Default: `false`. */
  local?: boolean;
}

/** The `locks` option of `AopModule`. */
export interface LocksModuleOptions {
  /** A store of your own, as an object or a provider's token. Default: that of `AopRedisModule`, or else memory. */
  store?: LockStore | Type<LockStore> | Abstract<LockStore> | string | symbol;
  /** The maximum number of calls that hold a lock in memory or wait for one. Default: `100_000`. */
  maxCalls?: number;
}

export const lockOptionsSchema = z.lazy(() =>
  optionsObject({
    key: functionSchema<KeyFunction>().optional(),
    name: nameSchema.optional(),
    maxWait: timerSchema.default(10_000),
    lease: positiveTimerSchema.default(30_000),
    local: z.boolean().default(false),
  }),
);

export const locksModuleOptionsSchema = optionsObject({
  store: StoreChoice.schema<LockStore>(LOCK_STORE_METHODS).optional(),
  maxCalls: countSchema(1).default(DEFAULT_MAX_CALLS),
});

export type CheckedLockOptions = z.output<typeof lockOptionsSchema>;
export type CheckedLocksModuleOptions = z.output<typeof locksModuleOptionsSchema>;
