import { EntitySchema as MikroSchema, MikroORM } from '@mikro-orm/postgresql';
import { Injectable, NotFoundException } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { runWithContext, type AopModuleOptions } from 'nestjs-weft';
import { Experiment, Experiments, ExperimentsModule } from 'nestjs-weft/experiments';
import { DataSource, EntitySchema } from 'typeorm';
import { describeWithPostgres, PostgresServer } from '../../test/support/postgres.js';
import { connectPrisma } from '../support/prisma.js';
import { afterTest, rootModule } from '../transports/support.js';

type Find = (id: number) => Promise<unknown>;

/** Every fifth user asks for a row that is not there, so both arms fail equally often. */
async function guard(control: Find, trial: Find, aop?: AopModuleOptions) {
  @Injectable()
  class People {
    @Experiment('people', {
      trials: { rewritten: 'findRewritten' },
      select: { mode: 'split', weights: { control: 1, rewritten: 1 } },
      guardrails: [{ metric: 'errors', tolerance: '0.5%' }],
    })
    async find(id: number) {
      return control(id);
    }

    async findRewritten(id: number) {
      return trial(id);
    }
  }
  const root = rootModule({ imports: [ExperimentsModule.forRoot()], providers: [People] }, aop);
  const app = await NestFactory.createApplicationContext(root, { logger: false });
  afterTest(() => app.close());
  for (let user = 0; user < 400; user++) {
    const find = () => app.get(People).find(user % 5 === 0 ? 100 + user : 1);
    await runWithContext({ identity: `user-${user}` }, find).catch(() => undefined);
  }
  const { trials } = await app.get(Experiments).results('people');
  expect(trials.map(({ errors }) => errors > 5)).toEqual([true, true]);
  return app.get(Experiments).list()[0]!.status;
}

describeWithPostgres("a guardrail on errors, and an ORM's error for a missing row", () => {
  let server: PostgresServer;
  let typeorm: DataSource;
  let mikro: MikroORM;
  let prisma: any;

  const TypeormPerson = new EntitySchema<{ id: number }>({
    name: 'person',
    columns: { id: { type: 'int', primary: true } },
  });
  const MikroPerson = new MikroSchema<{ id: number }>({
    name: 'Person',
    properties: { id: { type: 'integer', primary: true } },
  });

  beforeAll(async () => {
    server = await PostgresServer.start();
    const url = server.url();
    await server.query('create table person (id int primary key); insert into person values (1)');
    typeorm = await new DataSource({ type: 'postgres', url, entities: [TypeormPerson] }).initialize();
    mikro = await MikroORM.init({ clientUrl: url, entities: [MikroPerson] });
    ({ prisma } = await connectPrisma('model person {\n id Int @id\n}', url));
  }, 120_000);

  afterAll(async () => {
    await Promise.all([typeorm?.destroy(), mikro?.close(), prisma?.$disconnect()]);
    await server.remove();
  });

  describe.each<[string, Find]>([
    ['Prisma', (id) => prisma.person.findUniqueOrThrow({ where: { id } })],
    ['TypeORM', (id) => typeorm.manager.findOneByOrFail(TypeormPerson, { id })],
    ['MikroORM', (id) => mikro.em.fork().findOneOrFail(MikroPerson, { id })],
  ])('%s', (_, uncaught) => {
    const as404: Find = (id) =>
      uncaught(id).catch((cause) => Promise.reject(new NotFoundException('', { cause })));
    const crashing: Find = (id) => uncaught(id).catch(() => Promise.reject(new TypeError('No row')));
    const mixed: Find = (id) => (id % 2 === 0 ? uncaught(id) : as404(id));

    it.each<[string, Find, Find, string, AopModuleOptions?]>([
      ['is harm in place of a 404', as404, uncaught, 'killed'],
      ['is not as bad as a crash in its place', uncaught, crashing, 'killed'],
      ['may become a 404', uncaught, as404, 'active'],
      ['is no harm if the control gives it too', mixed, mixed, 'active'],
      [
        'is no harm if the app calls it an answer',
        as404,
        uncaught,
        'active',
        { errors: { classify: () => 'permanent' } },
      ],
    ])('%s', async (_title, control, trial, status, aop = {}) => {
      expect(await guard(control, trial, aop)).toBe(status);
    });
  });
});
