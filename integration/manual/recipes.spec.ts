import { cpSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { describeWithPostgres, PostgresServer } from '../../test/support/postgres.js';
import { describeWithRedis, RedisServer } from '../../test/support/redis.js';
import { projectRoot } from '../../test/support/requires.js';
import { run } from '../../test/support/run.js';
import { describeWithMongo, startMongo } from '../support/databases.js';
import { blocksOf } from '../support/manual.js';
import { generatePrisma } from '../support/prisma.js';
import { LONG, tool, writeFiles } from '../support/project.js';

const recipes = readdirSync(join(projectRoot, 'docs/recipes')).map((page) => page.replace(/\.md$/, ''));
let folder: string;

beforeAll(async () => {
  // Inside the suite, where the recipes find its libraries.
  folder = mkdtempSync(fileURLToPath(new URL('../.examples-recipes-', import.meta.url)));
  for (const recipe of recipes) {
    for (const { language, code, file } of blocksOf(`docs/recipes/${recipe}.md`)) {
      if (language === 'sh') continue;
      writeFiles(join(folder, recipe), { [language === 'json' ? 'shown.json' : file!]: code });
    }
  }
  cpSync(new URL('fixtures', import.meta.url), folder, { recursive: true });
  await generatePrisma(join(folder, 'prisma'));
  await run(folder, tool('tsc'), []);
}, LONG);

afterAll(() => rmSync(folder, { recursive: true, force: true }));

/** Runs a script of `fixtures`, which uses a recipe's compiled blocks and asserts what its page says. */
async function check(script: string, env: NodeJS.ProcessEnv = {}) {
  expect(await run(folder, process.execPath, [`${script}.mjs`], env)).toContain('checked');
}

test('every recipe has a script', () => {
  expect(readdirSync(folder)).toEqual(expect.arrayContaining(recipes.map((recipe) => `${recipe}.mjs`)));
});

test.each(['passport-keycloak', 'graphql', 'pino', 'opentelemetry'])(
  'the recipe %s does what its page says',
  (recipe) => check(recipe),
  LONG,
);

describeWithPostgres('on PostgreSQL', () => {
  let postgres: PostgresServer;
  beforeAll(async () => void (postgres = await PostgresServer.start()), LONG);
  afterAll(() => postgres.remove());

  test.each(['typeorm', 'prisma', 'mikro-orm'])(
    'the recipe %s does what its page says',
    async (recipe) => check(recipe, { DATABASE_URL: await postgres.createDatabase() }),
    LONG,
  );

  test(
    'an app with MikroORM in its bundle does not start, since work could not leave its transactions',
    async () => {
      await build({
        entryPoints: [join(folder, 'mikro-orm.mjs')],
        outfile: join(folder, 'bundled.mjs'),
        bundle: true,
        keepNames: true,
        format: 'esm',
        platform: 'node',
        external: ['@nestjs/*', 'nestjs-weft', 'pg', 'pg-cursor', 'postgres-*', 'reflect-metadata'],
        logLevel: 'error',
      });
      await expect(check('bundled', { DATABASE_URL: await postgres.createDatabase() })).rejects.toThrow(
        'keep @mikro-orm/* out of the bundle',
      );
    },
    LONG,
  );
});

describeWithRedis('on Redis', () => {
  test(
    'the recipe bullmq does what its page says',
    async () => {
      const redis = await RedisServer.start();
      await check('bullmq', { REDIS_URL: redis.url }).finally(() => redis.remove());
    },
    LONG,
  );
});

describeWithMongo('on MongoDB', () => {
  test(
    'the recipe mongoose does what its page says',
    async () => {
      const { url, remove } = await startMongo();
      await check('mongoose', { MONGODB_URL: url }).finally(remove);
    },
    LONG,
  );
});
