import type { RedisOptions } from 'ioredis';
import { z } from 'zod';
import { checkOptions, optionsObject } from '../options/check-options.js';
import { durationSchema, timerSchema, type Duration } from '../options/duration.js';
import { isPlainObject } from '../support/plain-object.js';
import { WeavingError } from '../weaving/weaving.error.js';

/** The options of `AopRedisModule`. */
export interface AopRedisOptions {
  /** `redis://…` or `rediss://…`. */
  url: string;
  /** Starts every key and channel, so that several apps can use one server. Default: `'weft'`. */
  prefix?: string;
  /** How long a call waits for Redis. Default: `'100ms'`. */
  timeout?: Duration;
  /** How long a cache entry is served while evictions cannot reach this process. Default: `'1s'`. */
  offlineTtl?: Duration;
  /** Further options for ioredis, such as `tls`. Queueing and reconnecting are not yours to set. */
  client?: RedisOptions;
}

export const REDIS_OPTIONS = Symbol.for('nestjs-weft:redis-options');

const schema = optionsObject({
  url: z.string(),
  prefix: z.string().min(1).default('weft'),
  timeout: timerSchema.refine((milliseconds) => milliseconds > 0, 'expected more than 0').default(100),
  offlineTtl: durationSchema.default(1000),
  client: z.custom<RedisOptions>(isPlainObject, 'expected an object of ioredis options').default({}),
});

export type RedisSettings = z.output<typeof schema>;

export function checkRedisOptions(options: AopRedisOptions): RedisSettings {
  const settings = checkOptions('AopRedisModule', schema, options);
  if (/^rediss?:\/\/./.test(settings.url) && URL.canParse(settings.url)) return settings;
  // The value is left out of the message, because it may hold a password.
  throw new WeavingError(
    "AopRedisModule has a bad url. Expected 'redis://host:port' or 'rediss://…', with any password percent-encoded.",
  );
}
