import { Module, type DynamicModule, type Provider } from '@nestjs/common';
import { CacheLevels } from '../aspects/cache/store/cache-levels.js';
import { asyncOptionsProvider, type AsyncOptions } from '../options/async-options.js';
import { AopHealth } from '../events/health-findings.js';
import { NoPointcuts } from '../weaving/pointcuts.js';
import { RedisIdempotencyStore } from './idempotency-store.js';
import { RedisLockStore } from './lock-store.js';
import { RedisRateLimitStore } from './rate-limit-store.js';
import { RedisConnection } from './redis-connection.js';
import { RedisEvictions } from './redis-evictions.js';
import {
  checkRedisOptions,
  REDIS_OPTIONS,
  type AopRedisOptions,
  type CheckedRedisOptions,
} from './redis.options.js';

const PROVIDERS: Provider[] = [
  {
    provide: RedisConnection,
    inject: [REDIS_OPTIONS],
    useFactory: (options: CheckedRedisOptions) => RedisConnection.open(options),
  },
  RedisRateLimitStore,
  RedisLockStore,
  RedisIdempotencyStore,
  {
    provide: RedisEvictions,
    inject: [REDIS_OPTIONS, RedisConnection, CacheLevels, AopHealth],
    useFactory: (...parts: Parameters<typeof RedisEvictions.open>) => RedisEvictions.open(...parts),
  },
];

/** Makes cache evictions, rate limits, locks and idempotency keys span all processes of an app. Import it once, beside `AopModule`. */
@Module({})
@NoPointcuts()
export class AopRedisModule {
  /** Connects at startup. The app starts even if Redis is unavailable. */
  static forRoot<Text extends string = never>(options: AopRedisOptions<Text>): DynamicModule {
    const provider = { provide: REDIS_OPTIONS, useFactory: () => checkRedisOptions(options) };
    return { module: AopRedisModule, providers: [provider, ...PROVIDERS] };
  }

  /** As `forRoot`, with options from a factory. */
  static forRootAsync<Text extends string = never>(
    options: AsyncOptions<AopRedisOptions<Text>>,
  ): DynamicModule {
    const provider = asyncOptionsProvider(REDIS_OPTIONS, options, checkRedisOptions);
    return { module: AopRedisModule, imports: options.imports ?? [], providers: [provider, ...PROVIDERS] };
  }
}
