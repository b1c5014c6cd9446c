import { Injectable } from '@nestjs/common';
import type { Limiter } from '../aspects/rate-limit/limiter.js';
import { RateLimits, type RateLimitStore } from '../aspects/rate-limit/rate-limits.js';
import { NoPointcuts } from '../weaving/pointcuts.js';
import { TAKE_SCRIPT } from './rate-limit-script.js';
import { RedisConnection } from './redis-connection.js';

interface WithScript {
  takeFromQuota(key: string, ...numbers: number[]): Promise<number>;
}

// A change to what the script stores needs another number here.
const FORMAT = 1;

/** Makes every `@RateLimit` of the app count in Redis. */
@Injectable()
@NoPointcuts()
export class RedisRateLimitStore implements RateLimitStore {
  constructor(
    private readonly connection: RedisConnection,
    limits: RateLimits,
  ) {
    connection.client.defineCommand('takeFromQuota', { numberOfKeys: 1, lua: TAKE_SCRIPT });
    limits.useStore(this);
  }

  take({ id, rate: { limit, per, burst = 0 } }: Limiter, key: string, maxWait: number): Promise<number> {
    const name = `${this.connection.prefix}:rate:${FORMAT}:${id}:${key}`;
    return this.connection.run((client) =>
      (client as unknown as WithScript).takeFromQuota(name, limit, per, burst, maxWait).then(Number),
    );
  }
}
