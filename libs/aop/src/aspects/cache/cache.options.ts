import type { InjectionToken, Type } from '@nestjs/common';
import { z } from 'zod';
import {
  countSchema,
  durationSchema,
  functionSchema,
  nameSchema,
  optionsObject,
  positiveDurationSchema,
  positiveTimerSchema,
  timerSchema,
  valueTypesSchema,
  type ArgumentsOf,
  type Duration,
  type KeyResult,
  type NoKey,
  type ResultOf,
  type Synchronous,
  type ValueType,
} from '../../toolkit/index.js';
import { DEFAULT_TTL, looksLikeSeconds } from './lifetime.js';
import { tagsSchema, type CacheTags } from './tags.js';

/** The options of `@Cache`. */
export interface CacheOptions<Member = unknown, Text extends string = never, Returned extends NoKey = never> {
  /**
   * How long an entry is fresh, or a function that computes this from the result. A number is milliseconds.
   * Default: `'1m'`.
   */
  ttl?: Duration<Text> | ((value: ResultOf<Member>) => Duration);
  /** Adds a random time, up to this, to each `ttl`. A number below 1 is a fraction of the `ttl`. Default: `0`. */
  jitter?: Duration<Text>;
  /** The cache's name, for `@CachePut`, statistics and a shared store. Default: `Class.method`. */
  name?: string;
  /** Computes the cache key from the arguments. Default: all arguments. */
  key?: (...args: ArgumentsOf<Member>) => KeyResult<unknown, Returned>;
  /** The entry's tags. `@CacheEvict` and `MethodCache.invalidate` find entries by tag. */
  tags?: CacheTags<ArgumentsOf<Member>>;
  /** More tags, from the result. */
  resultTags?: (value: ResultOf<Member>) => readonly string[] | string;
  /** If this returns false, the call is not cached: the method runs, and no entry is read or written. */
  when?: (...args: ArgumentsOf<Member>) => boolean;
  /** If this returns true, the result is not cached. */
  unless?: (value: ResultOf<Member>) => boolean;
  /** How long after `ttl` an entry is still returned while it reloads in the background. Default: `0`. */
  staleWhileRevalidate?: Duration<Text>;
  /**
   * How long after `ttl` an entry is still returned if its reload fails with a transient or unknown error.
   * Default: `0`.
   */
  staleIfError?: Duration<Text>;
  /** How long a call waits for a reload before it gets the stale entry. Needs `staleIfError` or `staleWhileRevalidate`. */
  staleAfter?: Duration<Text>;
  /** How long calls wait for a running load before one of them starts another. Default: `'10s'`. */
  maxWait?: Duration<Text>;
  /** All users of a tenant share an entry, even if the method reads the current user. Default: `false`. */
  shared?: boolean;
  /** Gives each caller a copy. Turn it off only for results that nobody edits. Default: `true`. */
  copy?: boolean;
  /** The class, or classes, to restore from a shared store. A result with any other class is cached only in memory. */
  type?: Type | readonly Type[];
}

/** The options of `@CachePut`. */
export interface CachePutOptions<
  Member = unknown,
  Text extends string = never,
  Returned extends NoKey = never,
> extends Pick<CacheOptions<Member>, 'when' | 'unless' | 'type'> {
  /** The `name` of the `@Cache` to write to. */
  name: string;
  /**
   * Returns the cached method's key: its one argument, a list of its arguments, or what its own `key` returns.
   * Default: built as that `@Cache` builds it.
   */
  key?: (...args: ArgumentsOf<Member>) => KeyResult<unknown, Returned>;
  /** How long the entry is fresh. Default: the `ttl` of the `@Cache`. */
  ttl?: Duration<Text> | ((value: ResultOf<Member>) => Duration);
  /** Tags to add to those of the `@Cache`. */
  tags?: CacheTags<ArgumentsOf<Member>>;
  /** All users of the tenant get the entry, not only the user who wrote it. Default: as set on the `@Cache`. */
  shared?: boolean;
  /** Gives each caller a copy. Default: as set on the `@Cache`. */
  copy?: boolean;
}

/** The options of `@CacheEvict`. It needs `tags` or `name`. */
export interface CacheEvictOptions<Member = unknown> {
  /** Evicts every entry that has one of these tags. */
  tags?: CacheTags<ArgumentsOf<Member>>;
  /** Evicts every entry of the `@Cache` with this name. */
  name?: string;
}

/** The cache's options in `AopModule.forRoot({ cache })`. */
export interface CacheModuleOptions<Text extends string = never, Then = never> {
  /** A shared store behind the memory cache: a `@nestjs/cache-manager` cache or its token, usually `CACHE_MANAGER`. */
  store?: InjectionToken | object;
  /** How many entries this process keeps, for all methods together. Default: `10_000`. */
  maxEntries?: number;
  /** A limit on the estimated size of those entries, in bytes. Default: none. */
  maxBytes?: number;
  /** How long a call waits for the store. Default: `'100ms'`. */
  storeTimeout?: Duration<Text>;
  /** Its result goes into every key. Use it for state that the cache cannot see, such as your own `AsyncLocalStorage`. */
  scope?: () => Synchronous<unknown, Then>;
  /** How to key, copy and store classes whose state is not all in their fields. Default: `[]`. */
  types?: readonly ValueType[];
}

const isClass = (value: unknown): boolean => typeof value === 'function' && value.prototype !== undefined;

const writing = {
  key: functionSchema<(...args: unknown[]) => unknown>().optional(),
  tags: tagsSchema.optional(),
  when: functionSchema<(...args: unknown[]) => unknown>().optional(),
  unless: functionSchema<(value: unknown) => unknown>().optional(),
  type: z
    .custom<Type | Type[]>((value) => [value].flat().every(isClass), 'expected a class, or a list of classes')
    .transform((value) => [value].flat())
    .optional(),
};

const ttlSchema = z.union([functionSchema<(value: unknown) => unknown>(), positiveDurationSchema], {
  error:
    "expected a duration of more than zero: milliseconds, text with a unit such as '30s' or '5m', or a function of the result",
});

/** Those of the options that are bare numbers, and look like seconds. Checked options no longer show that. */
function bareSecondsIn(given: unknown): Array<[option: string, value: number]> {
  const options = (given ?? {}) as Record<string, unknown>;
  return ['ttl', 'staleWhileRevalidate', 'staleIfError', 'maxWait'].flatMap((name) => {
    const value = options[name];
    return looksLikeSeconds(value) && (name !== 'maxWait' || value < 100) ? [[name, value]] : [];
  });
}

function notingBareSeconds<Checked extends object>(
  schema: z.ZodType<Checked>,
): z.ZodType<Checked & { bareSeconds?: ReturnType<typeof bareSecondsIn> }> {
  return z.unknown().transform((given, context) => {
    const { data, error } = schema.safeParse(given, { reportInput: true });
    if (error !== undefined) context.issues.push(...(error.issues as z.core.$ZodRawIssue[]));
    const bareSeconds = bareSecondsIn(given);
    return bareSeconds.length === 0 ? data! : { ...data!, bareSeconds };
  });
}

const readerSchema = z.lazy(() =>
  optionsObject({
    ...writing,
    ttl: ttlSchema.default(DEFAULT_TTL),
    jitter: durationSchema.default(0),
    resultTags: functionSchema<(value: unknown) => string[]>().optional(),
    staleAfter: timerSchema.optional(),
    name: nameSchema.optional(),
    staleWhileRevalidate: durationSchema.default(0),
    staleIfError: durationSchema.default(0),
    maxWait: positiveTimerSchema.default(10_000),
    shared: z.boolean().default(false),
    copy: z.boolean().default(true),
  }).refine(
    (options) => options.staleAfter === undefined || options.staleIfError + options.staleWhileRevalidate > 0,
    {
      path: ['staleAfter'],
      error: "needs a stale entry to serve. Say for how long one is kept, as in staleIfError: '1h'",
    },
  ),
);

const writerSchema = z.lazy(() =>
  optionsObject({
    ...writing,
    name: z.string({ error: "expected the name of the @Cache to write to, such as 'Users.find'" }).min(1),
    ttl: ttlSchema.optional(),
    shared: z.boolean().optional(),
    copy: z.boolean().optional(),
  }),
);

export const cacheOptionsSchema = notingBareSeconds(readerSchema);
export const cachePutOptionsSchema = notingBareSeconds(writerSchema);

export const cacheEvictOptionsSchema = z.lazy(() =>
  optionsObject({
    tags: tagsSchema.optional(),
    name: nameSchema.optional(),
  }).refine(
    ({ tags, name }) => name !== undefined || typeof tags === 'function' || Boolean(tags?.length),
    "say what to evict, with tags: ['…'] or the name of a @Cache",
  ),
);

export const cacheModuleOptionsSchema = optionsObject({
  store: z
    .custom<InjectionToken | object>(
      (value) => Boolean(value) && ['string', 'symbol', 'function', 'object'].includes(typeof value),
      'expected CACHE_MANAGER, or the token of another cache-manager cache',
    )
    .optional(),
  maxEntries: countSchema(1, 10_000_000).default(10_000),
  maxBytes: countSchema(1).optional(),
  storeTimeout: positiveTimerSchema.default(100),
  scope: functionSchema<() => unknown>().optional(),
  types: valueTypesSchema,
});

export type CheckedCacheOptions = z.output<typeof cacheOptionsSchema>;
export type CheckedCachePutOptions = z.output<typeof cachePutOptionsSchema>;
export type CheckedCacheEvictOptions = z.output<typeof cacheEvictOptionsSchema>;
export type CheckedCacheModuleOptions = z.output<typeof cacheModuleOptionsSchema>;
