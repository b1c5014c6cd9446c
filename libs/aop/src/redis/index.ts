export { AopRedisModule } from './redis.module.js';
export type { AopRedisOptions } from './redis.options.js';
