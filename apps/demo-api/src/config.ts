import { randomBytes } from 'node:crypto';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

const { env } = process;
const appFolder = fileURLToPath(new URL('..', import.meta.url));
const dataFolder = resolve(env.DATA_DIR || join(appFolder, '../../data'));

const port = Number(env.PORT || 3000);
if (!Number.isInteger(port) || port < 0 || port > 65_535) {
  throw new Error(`PORT must be a number from 0 to 65535, not "${env.PORT}".`);
}

export const config = {
  port,
  jwtSecret: env.JWT_SECRET || randomBytes(32).toString('hex'),
  redisUrl: env.REDIS_URL || undefined,
  databaseUrl: env.DATABASE_URL || `sqlite:${join(dataFolder, 'weft.db')}`,
  auditFile: join(dataFolder, 'audit.jsonl'),
  experimentsFile: resolve(env.EXPERIMENTS_FILE || join(appFolder, 'experiments.yaml')),
  pluginsFolder: resolve(env.PLUGINS_DIR || join(appFolder, 'plugins')),
};
