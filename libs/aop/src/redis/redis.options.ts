import type { Cluster, Redis, RedisOptions } from 'ioredis';
import { z } from 'zod';
import { nameSchema, positiveTimerSchema } from '../options/schemas.js';
import { checkOptions, optionsObject } from '../options/check-options.js';
import { durationSchema, type Duration } from '../options/duration.js';
import { isPlainObject } from '../options/plain-object.js';
import { WeavingError } from '../errors/weaving.error.js';

/** The options of `AopRedisModule`. */
export interface AopRedisOptions<Text extends string = never> {
  /** `redis://…` or `rediss://…`. Required, unless `client` is a client or names `sentinels`. */
  url?: string;
  /** Whether `url` leads to a node of a Redis Cluster. Default: `false`. */
  cluster?: boolean;
  /** The prefix of every key and channel, so that several apps can use one server. Default: `'weft'`. */
  prefix?: string;
  /** How long a rate-limited call waits for Redis. Default: `'100ms'`. */
  timeout?: Duration<Text>;
  /** How long a cache entry stays in memory while evictions cannot reach this process. Default: `'1s'`. */
  offlineTtl?: Duration<Text>;
  /**
   * More options for ioredis, such as `tls` or `sentinels`. You cannot set those for queueing and reconnecting. Or the
   * app's own `Redis` or `Cluster`: the module copies its connection settings, and never uses or closes it.
   */
  client?: RedisOptions | Redis | Cluster;
}

export const REDIS_OPTIONS = Symbol.for('nestjs-weft:redis-options');

const URL_FORMS = "'redis://host:port' or 'rediss://…'";

/** By its looks, since the app may have another copy of ioredis. */
export function isClient(value: unknown): value is Redis | Cluster {
  const { duplicate, defineCommand, status } = (value ?? {}) as Partial<Redis>;
  return typeof duplicate === 'function' && typeof defineCommand === 'function' && typeof status === 'string';
}

const schema = optionsObject({
  url: z.string(`expected ${URL_FORMS}`).optional(),
  cluster: z.boolean().default(false),
  prefix: nameSchema.default('weft'),
  timeout: positiveTimerSchema.default(100),
  offlineTtl: durationSchema.default(1000),
  client: z
    .custom<RedisOptions | Redis | Cluster>(
      (value) => isPlainObject(value) || isClient(value),
      'expected an object of ioredis options, or a Redis or Cluster of ioredis',
    )
    .default({}),
});

export type CheckedRedisOptions = z.output<typeof schema>;

// The url is left out of every message, because it may hold a password.
function problemOf({ url, client, cluster }: CheckedRedisOptions): string | undefined {
  if (isClient(client)) {
    if (url !== undefined)
      return 'has both a url and a client, which has its own address. Remove one of them';
    return cluster && !client.isCluster ? 'has cluster: true, but its client is no Cluster' : undefined;
  }
  if (cluster && client.sentinels) return 'has both cluster: true and sentinels. Remove one of them';
  if (url === undefined) {
    return client.sentinels
      ? undefined
      : `has no url. Give it ${URL_FORMS}, or your own ioredis client as client`;
  }
  if (/^rediss?:\/\/./.test(url) && URL.canParse(url)) return undefined;
  return `has a bad url. Expected ${URL_FORMS}, with any password percent-encoded`;
}

export function checkRedisOptions(given: AopRedisOptions): CheckedRedisOptions {
  const options = checkOptions('AopRedisModule', schema, given);
  const problem = problemOf(options);
  if (problem !== undefined) throw new WeavingError(`AopRedisModule ${problem}.`);
  return options;
}
