import { BullModule, getQueueToken, Processor, WorkerHost } from '@nestjs/bullmq';
import { Controller, Injectable, type ModuleMetadata } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClientProxyFactory, MessagePattern, Payload, Transport } from '@nestjs/microservices';
import { scope, type } from 'arktype';
import { UnrecoverableError, type Job, type Queue } from 'bullmq';
import { Idempotent, InvalidArgumentsError, Validate, type StandardSchema } from 'nestjs-weft';
import { firstValueFrom, Observable, of, Subject } from 'rxjs';
import * as v from 'valibot';
import { z } from 'zod';
import { z as z3 } from 'zod/v3';
import { eventually, freePort } from '../../test/support/network.js';
import { describeWithRedis, RedisServer } from '../../test/support/redis.js';
import { afterTest, rootModule } from '../transports/support.js';

async function boot(metadata: ModuleMetadata) {
  const settings = { logger: false as const, abortOnError: false };
  const app = await NestFactory.createApplicationContext(rootModule(metadata), settings);
  afterTest(() => app.close());
  return app;
}

async function echoOf(schema: StandardSchema) {
  class Service {
    @Validate(schema) async echo(value: unknown) {
      return value;
    }
  }
  const service = (await boot({ providers: [Service] })).get(Service);
  return (value: unknown): Promise<any> => service.echo(value).catch((error) => error);
}

const zodOrder = (zod: typeof z) =>
  zod
    .object({
      email: zod.string().trim().toLowerCase().email(),
      kind: zod.enum(['gift', 'sale']),
      count: zod.number().max(9),
      lines: zod.array(zod.lazy(() => zod.object({ sku: zod.string() }))),
      limits: zod.record(zod.string(), zod.number()),
      code: zod.string().superRefine((code, context) => {
        if (code !== 'ok') context.addIssue({ code: 'custom', message: `${code} has expired` });
      }),
    })
    .strict();

const ORDERS: Record<string, StandardSchema> = {
  Zod: zodOrder(z),
  'Zod 3': zodOrder(z3 as never),
  Valibot: v.strictObject({
    email: v.pipe(v.string(), v.trim(), v.toLowerCase(), v.email()),
    kind: v.picklist(['gift', 'sale']),
    count: v.pipe(v.number(), v.maxValue(9)),
    lines: v.array(v.lazy(() => v.object({ sku: v.string() }))),
    limits: v.record(v.string(), v.number()),
    code: v.pipe(
      v.string(),
      v.check(
        (code) => code === 'ok',
        ({ input }) => `${input} has expired`,
      ),
    ),
  }),
  ArkType: type({
    '+': 'reject',
    email: type('string').pipe((text) => text.trim().toLowerCase(), type('string.email')),
    kind: "'gift' | 'sale'",
    count: 'number <= 9',
    lines: scope({ line: { sku: 'string', 'parts?': 'line[]' } })
      .export()
      .line.array(),
    limits: 'Record<string, number>',
    code: type('string').narrow(
      (code, context) => code === 'ok' || context.reject({ message: `${code} has expired` }),
    ),
  }),
};

const GOOD = {
  email: ' Ann@Example.com',
  kind: 'gift',
  count: 1,
  lines: [{ sku: 'a' }],
  limits: {},
  code: 'ok',
};

describe.each(Object.entries(ORDERS))('@Validate with %s', (_, schema) => {
  it('gives the method the parsed value', async () => {
    expect(await (await echoOf(schema))(GOOD)).toEqual({ ...GOOD, email: 'ann@example.com' });
  });

  it.each([
    [{ email: ' SECRET "one" ' }, ['email'], /email/],
    [{ kind: 'secret' }, ['kind'], /gift.*sale/],
    [{ count: 4242 }, ['count'], /9/],
    [{ lines: [{ sku: 4242 }] }, ['lines', 0, 'sku'], /string/],
    [{ lines: [{}] }, ['lines', 0, 'sku'], /./],
    [{ limits: { secret: 'secret too' } }, ['limits', '*'], /number/],
    [{ code: 'secret' }, ['code'], /^\* has expired$/],
    [{ secret: 4242 }, expect.any(Array), /./],
  ])('says what is wrong with %j, without the value', async (change, path, message) => {
    const error = await (await echoOf(schema))({ ...GOOD, ...change });
    expect(error).toBeInstanceOf(InvalidArgumentsError);
    expect(error.issues).toEqual([{ argument: 0, path, message: expect.stringMatching(message) }]);
    expect(JSON.stringify([error, error.message, error.getResponse()])).not.toMatch(/secret|4242/i);
  });
});

it.each([
  ['a union of ArkType', type({ to: 'string.email' }).or({ id: 'number < 9' }), { to: 'secret', id: 4242 }],
  ['JSON for ArkType', type('string.json.parse'), '{"secret": secret'],
  [
    'JSON for Valibot',
    v.pipe(v.string(), v.parseJson()),
    '{"a": secret, "and": "some more text to cut it short"}',
  ],
  ['a Map for Valibot', v.map(v.number(), v.number()), new Map([[4242, 'secret']])],
  ['a Map for Zod', z.map(z.number(), z.number()), new Map([[4242, 'secret']])],
  ['a Date for ArkType', type('Date < 0'), new Date('4242-01-01')],
])('@Validate quotes no value of %s', async (_, schema, value) => {
  const error = await (await echoOf(schema))(value);
  expect(error).toBeInstanceOf(InvalidArgumentsError);
  expect(JSON.stringify(error.getResponse())).not.toMatch(/secret|4242/i);
});

it('@Validate words the issue of an ArkType union as one sentence', async () => {
  const echo = await echoOf(type({ to: 'string' }).or({ id: 'number' }));
  const { issues } = await echo({ to: 4242, id: 'secret' });
  expect(issues).toMatchObject([{ message: 'id must be a number or to must be a string' }]);
});

it('@Validate waits for an async schema of Valibot', async () => {
  const echo = await echoOf(
    v.pipeAsync(
      v.string(),
      v.trim(),
      v.checkAsync(async (name) => name !== 'taken'),
    ),
  );
  expect([await echo(' free '), (await echo('taken')).status]).toEqual(['free', 400]);
});

describe.each([
  ['Zod 4', z],
  ['Zod 3', z3 as unknown as typeof z],
])('@Validate with an async callback of %s', (_, zod) => {
  it.each<[string, (look: (id: string) => Promise<boolean>) => z.ZodType]>([
    ['refine', (look) => zod.string().refine(look)],
    ['superRefine', (look) => zod.string().superRefine((id) => look(id).then(() => undefined))],
    ['transform', (look) => zod.string().transform((id) => look(id).then(() => id))],
    ['lazy', (look) => zod.lazy(() => zod.string().refine(look).optional())],
  ])('runs %s once, so that no rejection is left unhandled', async (_, schemaOf) => {
    const looked: string[] = [];
    const down = new Error('down');
    const look = async (id: string) => (looked.push(id), id === 'down' ? Promise.reject(down) : true);
    const echo = await echoOf(zod.object({ ids: zod.array(schemaOf(look)) }));
    expect(await echo({ ids: ['a'] })).toEqual({ ids: ['a'] });
    expect(await echo({ ids: ['down'] })).toBe(down);
    expect((await echo({ ids: [1] })).issues).toMatchObject([{ path: ['ids', 0] }]);
    expect(looked).toEqual(['a', 'down']);
  });
});

it('@Validate subscribes at once under a synchronous refinement, and runs an async one once', async () => {
  const news = new Subject<string>();
  let looks = 0;
  class Feed {
    @Validate(z.string().refine((topic) => topic !== '')) follow(_: string): Observable<string> {
      return news.asObservable();
    }

    @Validate(z.string().refine(async () => ++looks > 0)) first(topic: string): Observable<string> {
      return of(topic);
    }
  }
  const feed = (await boot({ providers: [Feed] })).get(Feed);
  const heard: string[] = [];
  feed.follow('tea').subscribe((item) => heard.push(item));
  news.next('now');
  expect([heard, await firstValueFrom(feed.first('tea')), looks]).toEqual([['now'], 'tea', 1]);
});

it('@Idempotent knows a repeated call by its original or its parsed arguments', async () => {
  let made = 0;
  const order = z.object({ key: z.string(), item: z.string().trim(), id: z.number().default(() => ++made) });
  class Orders {
    @Validate(order)
    @Idempotent({ key: ({ key }) => key })
    async place(given: z.input<typeof order>) {
      return given;
    }
  }
  const orders = (await boot({ providers: [Orders] })).get(Orders);
  const place = () => orders.place({ key: 'k', item: ' tea' });
  const [first, waiting] = await Promise.all([place(), place()]);
  const spelledOut = await orders.place({ key: 'k', item: 'tea ', id: first.id });
  expect([waiting, await place(), spelledOut]).toEqual([first, first, first]);
  await expect(orders.place({ key: 'k', item: 'rum' })).rejects.toMatchObject({ status: 422 });
});

const mail = v.object({ to: v.pipe(v.string(), v.trim(), v.email()) });

it("a message handler's client gets the status and the issues", async () => {
  @Controller()
  class Mails {
    @MessagePattern('send')
    @Validate({ args: [mail], result: z.string().endsWith('.com') })
    send(@Payload() { to }: { to: string }) {
      return to;
    }
  }
  const transport = {
    transport: Transport.TCP,
    options: { host: '127.0.0.1', port: await freePort() },
  } as const;
  const app = await NestFactory.createMicroservice(rootModule({ controllers: [Mails] }), {
    ...transport,
    logger: false,
  });
  afterTest(() => app.close());
  await app.listen();
  const client = ClientProxyFactory.create(transport);
  afterTest(() => client.close());
  const send = (to: string) => firstValueFrom(client.send('send', { to })).catch((error) => error);
  expect(await send(' ann@example.com ')).toBe('ann@example.com');
  const issues = [{ argument: 0, path: ['to'], message: 'Invalid email' }];
  expect(await send('secret')).toMatchObject({ statusCode: 400, code: 3, issues });
  expect(await send('ann@example.org')).toMatchObject({
    statusCode: 500,
    code: 13,
    errorCode: 'INVALID_RESULT',
  });
});

describeWithRedis('@Validate under a BullMQ worker', () => {
  let redis: RedisServer;
  beforeAll(async () => void (redis = await RedisServer.start()));
  afterAll(() => redis.remove());

  it('fails a bad job with a reason that holds no value, and runs a good one', async () => {
    const sent: string[] = [];
    @Injectable()
    class Mailer {
      @Validate(mail) async send({ to }: { to: string }) {
        sent.push(to);
      }
    }
    @Processor('mail')
    class Mails extends WorkerHost {
      constructor(private readonly mailer: Mailer) {
        super();
      }
      async process(job: Job) {
        await this.mailer.send(job.data).catch((error) => {
          throw error instanceof InvalidArgumentsError ? new UnrecoverableError(error.message) : error;
        });
      }
    }
    const connection = { host: '127.0.0.1', port: redis.port };
    const imports = [BullModule.forRoot({ connection }), BullModule.registerQueue({ name: 'mail' })];
    const queue = (await boot({ imports, providers: [Mailer, Mails] })).get<Queue>(getQueueToken('mail'));
    await queue.add('bad', { to: 'secret' }, { attempts: 3 });
    await queue.add('good', { to: ' ann@example.com ' });
    await eventually(() => expect(sent).toEqual(['ann@example.com']));
    expect(await queue.getFailed()).toMatchObject([
      { attemptsMade: 1, failedReason: 'The arguments are invalid. args[0].to: Invalid email' },
    ]);
  });
});
