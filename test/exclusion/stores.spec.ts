import { once } from 'node:events';
import { NestFactory } from '@nestjs/core';
import fc from 'fast-check';
import {
  AopModule,
  currentSignal,
  Idempotent,
  LeaseLostError,
  Lock,
  MemoryIdempotencyStore,
  MemoryLockStore,
  StoreUnavailableError,
  type LockStore,
} from 'nestjs-weft';
import { AopRedisModule } from 'nestjs-weft/redis';
import { idempotencyStoreContract, lockStoreContract, type StoreContractCase } from 'nestjs-weft/testing';
import { RedisIdempotencyStore } from '../../libs/aop/src/redis/idempotency-store.js';
import { RedisLockStore } from '../../libs/aop/src/redis/lock-store.js';
import { boot } from '../support/app.js';
import { eventually } from '../support/network.js';
import { describeWithRedis, RedisServer } from '../support/redis.js';
import { subjectClass } from '../support/resilience.js';

/** The cases mostly sleep, so they run side by side. */
async function broken(cases: StoreContractCase[]) {
  const failures = cases.map(({ title, run }) =>
    run().then(
      () => [],
      (error) => [`${title}: ${error.message}`],
    ),
  );
  return (await Promise.all(failures)).flat();
}

let keys = 0;

/** Plays random requests against a holder and a list of waiters. */
function followsModel(store: LockStore) {
  const request = fc.tuple(
    fc.constantFrom('acquire', 'acquire', 'release', 'renew'),
    fc.constantFrom('a', 'b', 'c', 'd'),
  );
  const property = fc.asyncProperty(fc.array(request, { minLength: 20, maxLength: 40 }), async (requests) => {
    const key = `model-${++keys}`;
    let [holder, waiters, lastToken] = [undefined as string | undefined, [] as string[], 0];
    for (const [method, owner] of requests) {
      const reply: any = await store[method](key, owner, 60_000);
      if (method !== 'acquire') expect(reply).toBe(holder === owner);
      if (method === 'release' && holder === owner) holder = undefined;
      if (method === 'release') waiters = waiters.filter((each) => each !== owner);
      if (method !== 'acquire') continue;
      if (holder !== owner && !waiters.includes(owner)) waiters.push(owner);
      if (holder === undefined && waiters[0] === owner) {
        expect(reply.token).toBeGreaterThan(lastToken);
        [holder, lastToken] = [waiters.shift(), reply.token];
      }
      expect(reply.token).toBe(holder === owner ? lastToken : undefined);
    }
  });
  return fc.assert(property, { seed: 16, numRuns: 40 });
}

describe('the memory stores', () => {
  it('keep their contracts', async () => {
    const cases = [
      ...lockStoreContract(() => new MemoryLockStore()),
      ...idempotencyStoreContract(() => new MemoryIdempotencyStore()),
    ];
    expect(await broken(cases)).toEqual([]);
  });

  it('follow the model of a lock', () => followsModel(new MemoryLockStore()));
});

test('the contracts fail a store whose leases never end', async () => {
  const forever = (store, method, index) => {
    const original = store[method].bind(store);
    return Object.assign(store, { [method]: (...args) => original(...args.with(index, 3_600_000)) });
  };
  const cases = [
    ...lockStoreContract(() => forever(new MemoryLockStore(), 'acquire', 2)),
    ...idempotencyStoreContract(() => forever(new MemoryIdempotencyStore(), 'claim', 3)),
  ];
  expect((await broken(cases)).join()).toMatch(/ends a lease by itself.*ends a claim with its lease/s);
});

describeWithRedis('the Redis stores', () => {
  let redis: RedisServer;
  let app;
  let locks: RedisLockStore;

  beforeAll(async () => {
    redis = await RedisServer.start();
    const imports = [AopModule.forRoot(), AopRedisModule.forRoot({ url: redis.url })];
    app = await NestFactory.createApplicationContext({ module: class Root {}, imports }, { logger: false });
    locks = app.get(RedisLockStore);
    await eventually(() => locks.release('any', 'nobody'));
  });
  afterAll(async () => {
    await app.close();
    await redis.remove();
  });

  it('keep their contracts, and let every key expire', async () => {
    const cases = [
      ...lockStoreContract(() => locks),
      ...idempotencyStoreContract(() => app.get(RedisIdempotencyStore)),
    ];
    expect(await broken(cases)).toEqual([]);
    expect(await redis.command('INFO', 'keyspace')).toMatch(/keys=(\d+),expires=\1,/);
  });

  it('follow the model of a lock', () => followsModel(locks));

  it('give higher tokens after losing all data, also where the clock has not passed the last', async () => {
    const take = async (owner: string) => (await locks.acquire('fenced', owner, 1000)).token!;
    const first = await take('a');
    await redis.command('FLUSHALL');
    expect(await take('b')).toBeGreaterThan(first);
    // As a primary whose clock was an hour ahead would have left it.
    const ahead = first + 3_600_000_000;
    await locks.release('fenced', 'b');
    await redis.command('HSET', 'weft:lock:1:fenced', 'token', ahead);
    expect(await take('c')).toBe(ahead + 1);
    expect(await redis.command('PTTL', 'weft:lock:1:fenced')).toBeGreaterThan(3_500_000);
    await redis.command('FLUSHALL');
    expect(await take('d')).toBe(ahead + 2);
  });

  describe('when the app closes beside a running call', () => {
    const start = (type) =>
      boot({ imports: [AopRedisModule.forRoot({ url: redis.url })], providers: [type] });
    const connections = async () =>
      String(await redis.command('CLIENT', 'LIST'))
        .trim()
        .split('\n').length;

    it('still record its result and free its lock, take no new call, and then disconnect', async () => {
      let [runs, finish] = [0, () => {}];
      const aspects = [
        Idempotent({ name: 'job', key: (key: string) => key }),
        Lock({ name: 'job', maxWait: 0 }),
      ];
      const type = subjectClass(
        aspects,
        (key) => (
          ++runs,
          key === 'slow' ? new Promise((resolve) => (finish = () => resolve('first'))) : Promise.resolve(key)
        ),
        'promise',
      );
      const before = await connections();
      const closing = await start(type);
      const subject = closing.get(type);
      const running = subject.run('slow');
      await eventually(() => expect(runs).toBe(1));
      await closing.close();
      await expect(subject.run('new')).rejects.toThrow(StoreUnavailableError);
      finish();
      expect(await running).toBe('first');
      await eventually(async () => expect(await connections()).toBeLessThanOrEqual(before));
      const next = (await start(type)).get(type);
      expect([await next.run('slow'), await next.run('other'), runs]).toEqual(['first', 'other', 2]);
    });

    it('renew nothing, so a call that never ends loses its lease and the connection', async () => {
      let signal: AbortSignal | undefined;
      const hang = () => new Promise(() => (signal = currentSignal()));
      const type = subjectClass([Lock({ name: 'hung', lease: 600 })], hang, 'promise');
      const before = await connections();
      const closing = await start(type);
      void closing.get(type).run();
      await eventually(() => expect(signal).toBeDefined());
      await closing.close();
      if (!signal!.aborted) await once(signal!, 'abort');
      expect(signal!.reason).toBeInstanceOf(LeaseLostError);
      await eventually(async () => expect(await connections()).toBeLessThanOrEqual(before));
    });
  });

  it('read a result of format 1', async () => {
    const type = subjectClass(
      [Idempotent({ name: 'pay', key: (key: string) => key })],
      () => 'ran again',
      'promise',
    );
    const reader = await boot({ imports: [AopRedisModule.forRoot({ url: redis.url })], providers: [type] });
    await redis.command(
      'HSET',
      'weft:idempotency:1:"pay":tgakhawE-UZngjIA6u6rAgn1E0ZtZ6D6UqHgZ1A0uTU',
      'owner',
      'earlier',
      'fingerprint',
      'fHEmuN9O2wsg7dYM4WDDZJjgI2ZTLW42CNS_vJBfF4k',
      'result',
      'weft1./w9BAkEBbyICaWRaEAcAAAAAAAAAIgJhdEQAAAAAAAAAAHsCJAABQQAkAAAkAAI=',
    );
    expect(await eventually(() => reader.get(type).run('order-1', { cents: 5 }))).toEqual({
      id: 7n,
      at: new Date(0),
    });
  });
});
