import { Logger, type OnApplicationShutdown } from '@nestjs/common';
import type { Redis } from 'ioredis';
import { Subject } from 'rxjs';
import { withinDeadline } from '../aspects/cache/store/deadline.js';
import { NoPointcuts } from '../weaving/pointcuts.js';
import { RedisLink } from './redis-link.js';
import type { RedisSettings } from './redis.options.js';

/** The module's connection for commands. */
@NoPointcuts()
export class RedisConnection implements OnApplicationShutdown {
  /** Fires whenever Redis answers after a time in which it did not. */
  readonly recovered = new Subject<void>();
  private readonly logger = new Logger('AopRedisModule');
  private readonly link: RedisLink;
  private hasFailed = false;

  private constructor(private readonly settings: RedisSettings) {
    this.link = new RedisLink(settings, {
      up: () => {
        if (this.hasFailed) this.logger.log('Redis answers again.');
        this.recovered.next();
      },
      down: (reason) => {
        this.hasFailed = true;
        this.logger.warn(`Redis is unavailable (${reason}). This process goes on alone until it is back.`);
      },
    });
  }

  static async open(settings: RedisSettings): Promise<RedisConnection> {
    const connection = new RedisConnection(settings);
    await connection.link.open();
    return connection;
  }

  /** It has no offline queue. Send commands through `run`. */
  get client(): Redis {
    return this.link.client;
  }

  /** What every key and channel starts with, before a colon. */
  get prefix(): string {
    return this.settings.prefix;
  }

  get available(): boolean {
    return this.link.isUp;
  }

  /**
   * Runs commands within the module's `timeout`. After a failure it rejects at once, until Redis answers again.
   * So `commands` must reject only where Redis has failed.
   */
  async run<Result>(commands: (client: Redis) => Promise<Result>): Promise<Result> {
    if (!this.available) throw new Error('Redis is unavailable.');
    try {
      return await withinDeadline(commands(this.client), this.settings.timeout);
    } catch (error) {
      this.link.fail((error as Error).message);
      throw error;
    }
  }

  onApplicationShutdown(): void {
    this.link.close();
  }
}
