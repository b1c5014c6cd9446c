import { fork } from 'node:child_process';
import { once } from 'node:events';
import { jest } from '@jest/globals';
import { AopHealth, currentContext, RateLimit, runWithContext, type RateLimitOptions } from 'nestjs-weft';
import { AopRedisModule } from 'nestjs-weft/redis';
import { lastValueFrom, of } from 'rxjs';
import { boot } from '../support/app.js';
import { eventually } from '../support/network.js';
import { describeWithRedis, RedisServer } from '../support/redis.js';
import { outcomeOf, spyOnLog, subjectClass } from '../support/resilience.js';

describeWithRedis('@RateLimit with AopRedisModule', () => {
  let redis: RedisServer;

  beforeAll(async () => void (redis = await RedisServer.start()));
  beforeEach(async () => {
    spyOnLog('warn');
    await redis.command('FLUSHALL');
  });
  afterEach(() => void jest.restoreAllMocks());
  afterAll(() => redis.remove());

  const bootOnRedis = (providers: Array<ReturnType<typeof subjectClass>>, timeout = '10s') =>
    boot({ imports: [AopRedisModule.forRoot({ url: redis.url, timeout })], providers });

  async function node(options: RateLimitOptions, timeout?: string) {
    const type = subjectClass([RateLimit(options)], async () => currentContext().tenant ?? 'ok', 'promise');
    const app = await bootOnRedis([type], timeout);
    const call = (key?: string) => outcomeOf(app.get(type).run(key));
    const hasStatus = (status: string) =>
      eventually(() => expect(app.get(AopHealth).collect().status).toBe(status));
    await hasStatus('up');
    const admitted = async (calls: number, key?: string) =>
      (await Promise.all(Array.from({ length: calls }, () => call(key)))).filter((result) => result === 'ok')
        .length;
    return { call, admitted, hasStatus };
  }

  const by = (key: string) => key;

  it('holds exactly across two processes whose clocks differ, and both end by themselves', async () => {
    const script = new URL('fixtures/limited-process.mjs', import.meta.url).pathname;
    const children = [0, 7_200_000].map((skew) =>
      fork(script, [redis.url, String(skew)], { execArgv: [], timeout: 50_000 }),
    );
    const answers = () => Promise.all(children.map(async (child) => (await once(child, 'message'))[0]));
    await answers();
    for (const child of children) child.send(200);
    const [first, second] = await answers();
    expect(first + second).toBe(150);
    for (const child of children) child.disconnect();
    expect(await Promise.all(children.map(async (child) => (await once(child, 'exit'))[0]))).toEqual([0, 0]);
  });

  it.each<[RateLimitOptions, number, number]>([
    [{ limit: 5, per: '1h', by }, 5, 3_600_000],
    [{ limit: 10, per: '1h', by, burst: 3 }, 3, 360_000],
  ])(
    'shares %j for each key, says how long to wait, and lets its keys expire',
    async (options, passing, wait) => {
      const [a, b] = [await node(options), await node(options)];
      const [first, second] = await Promise.all([a.admitted(9, 'ann'), b.admitted(9, 'ann')]);
      expect([first + second, await b.admitted(9, 'bob')]).toEqual([passing, passing]);
      const { retryAfter } = await a.call('bob');
      expect(retryAfter).toBeLessThanOrEqual(wait);
      expect(retryAfter).toBeGreaterThan(wait - 60_000);
      const keys = (await redis.command('KEYS', 'weft:rate:*')) as string[];
      expect(keys).toHaveLength(2);
      expect(await redis.command('PTTL', keys[0]!)).toBeGreaterThan(0);
    },
  );

  it.each([undefined, 1])(
    "with burst %p, makes calls wait their turns in their callers' contexts",
    async (burst) => {
      const options = { limit: 1, per: 60, burst, maxWait: '10s' };
      const nodes = [await node(options), await node(options)];
      const started = Date.now();
      const tenants = ['a', 'b', 'c', 'd'];
      const results = tenants.map((tenant, index) =>
        runWithContext({ tenant }, () => nodes[index % 2]!.call()),
      );
      expect(await Promise.all(results)).toEqual(tenants);
      expect(Date.now() - started).toBeGreaterThanOrEqual(175);
    },
  );

  it('keeps two classes of one name apart, and counts each subscription', async () => {
    const types = [1, 2].map(() =>
      subjectClass([RateLimit({ limit: 1, per: '1h' })], () => of('ok'), 'observable'),
    );
    const app = await bootOnRedis(types);
    const streams = types.map((type) => app.get(type).run());
    for (const stream of streams) expect(await lastValueFrom(stream)).toBe('ok');
    await expect(lastValueFrom(streams[0])).rejects.toMatchObject({ name: 'RateLimitedError' });
  });

  it('refuses a synchronous method at boot, unless its limit is local', async () => {
    const synchronous = (local: boolean) =>
      subjectClass([RateLimit({ limit: 1, per: '1h', local })], () => 'ok', 'value');
    await expect(bootOnRedis([synchronous(false)])).rejects.toThrow(/Subject\.run.*local: true/);
    const type = synchronous(true);
    expect((await bootOnRedis([type])).get(type).run()).toBe('ok');
    expect(await redis.command('KEYS', 'weft:rate:*')).toEqual([]);
  });

  it.each([
    ['killed', () => redis.kill(), () => redis.restart()],
    ['frozen', async () => redis.freeze(), async () => redis.thaw()],
  ])('falls back or refuses while Redis is %s, and recovers by itself', async (_, fail, mend) => {
    const options = { limit: 4, per: '1h', by };
    const [lenient, strict] = [
      await node(options, '1s'),
      await node({ ...options, whenStoreDown: 'refuse' }, '1s'),
    ];
    expect(await lenient.admitted(3, 'before')).toBe(3);
    await fail();
    try {
      const during = [lenient.admitted(9, 'before'), lenient.admitted(9, 'during'), strict.call('during')];
      expect(await Promise.all(during)).toMatchObject([1, 4, { name: 'RateLimitedError', retryAfter: 1000 }]);
      await lenient.hasStatus('degraded');
    } finally {
      await mend();
    }
    await Promise.all([lenient.hasStatus('up'), strict.hasStatus('up')]);
    expect([await strict.admitted(3, 'after'), await lenient.admitted(3, 'after')]).toEqual([3, 1]);
  });
});
