import { randomBytes } from 'node:crypto';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

const { env } = process;
const appFolder = fileURLToPath(new URL('..', import.meta.url));
const dataFolder = resolve(env.DATA_DIR || join(appFolder, '../../data'));

export const config = {
  port: Number(env.PORT || 3000),
  jwtSecret: env.JWT_SECRET || randomBytes(32).toString('hex'),
  redisUrl: env.REDIS_URL || undefined,
  databaseUrl: env.DATABASE_URL || `sqlite:${join(dataFolder, 'weft.db')}`,
  auditFile: join(dataFolder, 'audit.jsonl'),
  experimentsFile: resolve(env.EXPERIMENTS_FILE || join(appFolder, 'experiments.yaml')),
  pluginsFolder: resolve(env.PLUGINS_DIR || join(appFolder, 'plugins')),
};
