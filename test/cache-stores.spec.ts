import { jest } from '@jest/globals';
import KeyvRedis from '@keyv/redis';
import { CACHE_MANAGER, CacheModule } from '@nestjs/cache-manager';
import { Logger, type Provider } from '@nestjs/common';
import { Keyv } from 'keyv';
import {
  AccessDeniedError,
  AopHealth,
  Authorize,
  Cache,
  CacheEvict,
  CachePut,
  currentContext,
  MethodCache,
  Returns,
  runWithContext,
  type CacheModuleOptions,
} from 'nestjs-weft';
import { Experiment, Experiments } from 'nestjs-weft/experiments';
import { AopRedisModule } from 'nestjs-weft/redis';
import { randomUUID } from 'node:crypto';
import { defer, lastValueFrom, of, toArray } from 'rxjs';
import { boot } from './support/app.js';
import { bootExperiments, fixed } from './support/experiments.js';
import { eventually } from './support/network.js';
import { describeWithRedis, RedisServer } from './support/redis.js';

class Money {
  constructor(readonly cents: number) {}
}
class Unlisted {}

const source = { value: undefined as unknown, loads: 0, gate: undefined as Promise<void> | undefined };

async function load() {
  const { value } = source;
  source.loads++;
  await source.gate;
  if (value instanceof Error) throw value;
  return value;
}

class Catalog {
  @Cache({ name: 'item', tags: (id) => [`item:${JSON.stringify(id)}`], type: Money, shared: true })
  async find(_id: number | Money) {
    return load();
  }
  @Cache()
  async mine() {
    await load();
    return this.secret();
  }
  @Authorize('reader')
  secret() {
    return currentContext().principal!.id;
  }
  @Cache({ ttl: 1, staleIfError: '1h' })
  async sturdy() {
    return load();
  }
  @Cache({ ttl: 1, staleWhileRevalidate: '1h' })
  async eager() {
    return load();
  }
  @Cache()
  @Returns('observable')
  stream() {
    return defer(() => of(++source.loads, 'end'));
  }
  @CacheEvict({ tags: (id) => [`item:${id}`] })
  async change(_id: number, value: unknown) {
    source.value = value;
  }
  @CachePut({ name: 'item', key: (id) => id })
  async save(_id: number, value: unknown) {
    return value;
  }
}

async function start(stores?: Keyv[], providers: Provider[] = [Catalog], settings: CacheModuleOptions = {}) {
  const imports = stores ? [CacheModule.register({ stores })] : [];
  const cache = stores && { store: CACHE_MANAGER, storeTimeout: '10s', ...settings };
  const app = await boot({ imports, providers }, { cache });
  return {
    app,
    get catalog() {
      return app.get(Catalog);
    },
    cache: app.get(MethodCache),
    health: () => app.get(AopHealth).collect().status,
  };
}

const as = <Result>(id: string, roles: string[], work: () => Result) =>
  runWithContext({ principal: { id, roles } }, work);
const pastTtl = () => jest.spyOn(Date, 'now').mockReturnValue(Date.now() + 10);

let warn: jest.SpiedFunction<Logger['warn']>;
beforeEach(() => {
  Object.assign(source, { value: 'old', loads: 0, gate: undefined });
  warn = jest.spyOn(Logger.prototype, 'warn').mockImplementation(() => {});
});
afterEach(() => {
  jest.useRealTimers();
  jest.restoreAllMocks();
});

/** What holds on every store. Where there is a shared one, each `open()` is a process with an empty memory. */
function contract(newStore: (() => () => Keyv[]) | undefined) {
  let open: () => ReturnType<typeof start>;
  beforeEach(() => {
    const connect = newStore?.();
    let only: ReturnType<typeof start> | undefined;
    open = () => (connect ? start(connect()) : (only ??= start()));
  });

  test('every kind of value comes back as it went in', async () => {
    const [writer, reader] = [await open(), await open()];
    const rich = {
      at: new Date(5),
      big: 2n ** 70n,
      map: new Map([[1, new Set(['a'])]]),
      bytes: Buffer.from('ab'),
    };
    const values = [0, false, null, undefined, '', ':base64:AA', rich, [new Money(5)]];
    for (const [id, value] of values.entries()) {
      source.value = value;
      await writer.catalog.find(id);
      expect(await reader.catalog.find(id)).toStrictEqual(value);
    }
    expect(source.loads).toBe(values.length);
  });

  test('an instance of a class serves as a key, and a stream as a result', async () => {
    for (const { catalog } of [await open(), await open()]) {
      expect(await lastValueFrom(catalog.stream().pipe(toArray()))).toEqual([1, 'end']);
      await catalog.find(new Money(1));
    }
    expect(source.loads).toBe(2);
  });

  test('concurrent callers cause one load', async () => {
    const { catalog } = await open();
    await Promise.all(Array.from({ length: 20 }, () => catalog.find(1)));
    expect(source.loads).toBe(1);
  });

  test('an eviction ends its own entries and no others, and clear ends all', async () => {
    const { catalog, cache } = await open();
    await Promise.all([catalog.find(1), catalog.find(2)]);
    await (await open()).catalog.change(1, 'new');
    const reader = await open();
    expect([await reader.catalog.find(1), await reader.catalog.find(2)]).toEqual(['new', 'old']);
    await cache.clear();
    expect(await (await open()).catalog.find(2)).toBe('new');
  });

  test('an eviction during a load is not undone by it', async () => {
    const [loader, writer] = [await open(), await open()];
    let release!: () => void;
    source.gate = new Promise((resolve) => (release = resolve));
    const loading = loader.catalog.find(1);
    await eventually(() => expect(source.loads).toBe(1));
    await writer.catalog.change(1, 'new');
    release();
    await loading;
    expect(await (await open()).catalog.find(1)).toBe('new');
  });

  test("@CachePut replaces the entry, which the reader's tags then evict", async () => {
    const { catalog } = await open();
    await catalog.find(1);
    await catalog.save(1, 'saved');
    expect(await (await open()).catalog.find(1)).toBe('saved');
    await catalog.change(1, 'new');
    expect(await (await open()).catalog.find(1)).toBe('new');
  });

  test('a personal entry serves its caller alone, and tenants are apart', async () => {
    const [writer, { catalog }] = [await open(), await open()];
    await as('ann', ['reader'], () => writer.catalog.mine());
    expect([await as('ann', ['reader'], () => catalog.mine()), source.loads]).toEqual(['ann', 1]);
    await expect(as('bob', [], () => catalog.mine())).rejects.toThrow(AccessDeniedError);
    await writer.catalog.find(1);
    source.value = 'other';
    expect(await runWithContext({ tenant: 'b' }, () => catalog.find(1))).toBe('other');
  });

  test('a stale entry stands in for a failure, and a refusal ends it', async () => {
    await (await open()).catalog.sturdy();
    pastTtl();
    source.value = new Error('down');
    const { catalog } = await open();
    expect(await catalog.sturdy()).toBe('old');
    source.value = new AccessDeniedError();
    await expect(catalog.sturdy()).rejects.toThrow(AccessDeniedError);
    source.value = new Error('down');
    await expect(catalog.sturdy()).rejects.toThrow('down');
  });

  test('a stale entry is served while it is reloaded', async () => {
    await (await open()).catalog.eager();
    pastTtl();
    source.value = 'new';
    const { catalog } = await open();
    expect(await catalog.eager()).toBe('old');
    await eventually(async () => expect(await catalog.eager()).toBe('new'));
  });
}

describe('in memory', () => contract(undefined));

describe("on a manager whose first tier is each process's own", () => {
  contract(() => {
    const store = new Map();
    return () => [new Keyv(), new Keyv({ store })];
  });
});

describeWithRedis('on Redis', () => {
  let redis: RedisServer;
  beforeAll(async () => void (redis = await RedisServer.start()));
  afterAll(() => redis.remove());

  contract(() => {
    const namespace = randomUUID();
    return () => [new Keyv({ store: new KeyvRedis(redis.url), namespace })];
  });

  test('evictions reach the apps of one prefix, without a store too', async () => {
    const open = async (prefix: string) => {
      const imports = [AopRedisModule.forRootAsync({ useFactory: () => ({ url: redis.url, prefix }) })];
      const app = await boot({ imports, providers: [Catalog] });
      await eventually(() => expect(app.get(AopHealth).collect().status).toBe('up'));
      await app.get(Catalog).find(1);
      return app.get(Catalog);
    };
    const [stranger, writer, reader] = [await open('other'), await open('shop'), await open('shop')];
    await writer.change(1, 'new');
    await eventually(async () => expect(await reader.find(1)).toBe('new'));
    expect(await stranger.find(1)).toBe('old');
  });

  test('an app that Redis turns away starts degraded, and keeps entries for offlineTtl', async () => {
    const options = { url: redis.url, offlineTtl: '5s', client: { username: 'nobody', password: 'wrong' } };
    const app = await boot({ imports: [AopRedisModule.forRoot(options)], providers: [Catalog] });
    expect(app.get(AopHealth).collect()).toMatchObject({
      status: 'degraded',
      details: { redis: { connection: 'down' } },
    });
    const now = Date.now();
    for (const [later, loads] of [
      [0, 1],
      [4999, 1],
      [5000, 2],
    ] as const) {
      jest.spyOn(Date, 'now').mockReturnValue(now + later);
      await app.get(Catalog).find(1);
      expect(source.loads).toBe(loads);
    }
  });
});

describe('a shared store', () => {
  test('treats what it cannot read as a miss', async () => {
    const store = new Map<string, string>();
    await (await start([new Keyv({ store })])).catalog.find(1);
    for (const [key, text] of store) store.set(key, text.replace('weft1', 'weft9'));
    source.value = 'new';
    expect(await (await start([new Keyv({ store })])).catalog.find(1)).toBe('new');
  });

  test('gets no value that would come back changed', async () => {
    const store = new Map();
    source.value = [new Unlisted()];
    for (const { catalog } of [await start([new Keyv({ store })]), await start([new Keyv({ store })])]) {
      expect([await catalog.find(1), await catalog.find(1)]).toStrictEqual([source.value, source.value]);
    }
    expect(source.loads).toBe(2);
    expect(warn).toHaveBeenCalledWith(expect.stringMatching(/Catalog\.find.*Unlisted.*type option/));
  });

  test('keeps two instances of a class apart, in whatever order processes call them', async () => {
    class Region {
      constructor(private readonly name: string) {}
      @Cache()
      async find() {
        return this.name;
      }
    }
    const store = new Map();
    const providers = ['eu', 'us'].map((name) => ({ provide: name, useFactory: () => new Region(name) }));
    for (const [order, storeHits] of [
      [['eu', 'us'], 0],
      [['us', 'eu'], 2],
    ] as const) {
      const { app, cache } = await start([new Keyv({ store })], providers);
      for (const name of order) expect(await app.get(name).find()).toBe(name);
      expect(cache.stats().storeHits).toBe(storeHits);
    }
  });

  test('does not load under one key what a caller has meanwhile edited into another', async () => {
    class Search {
      @Cache()
      async find(query: { id: number }) {
        return query.id;
      }
    }
    const search = (await start([new Keyv()], [Search])).app.get(Search);
    const query = { id: 1 };
    const first = search.find(query);
    query.id = 2;
    await first;
    expect(await search.find({ id: 1 })).toBe(1);
  });

  test('stops the boot on a duplicate name, a missing store or a bad URL', async () => {
    class Twin {
      @Cache({ name: 'item' })
      async find() {}
    }
    await expect(start([new Keyv()], [Catalog, Twin])).rejects.toThrow(/both have a @Cache named 'item'/);
    await expect(boot([], { cache: { store: CACHE_MANAGER } })).rejects.toThrow(
      /cache\.store.*is no provider/,
    );
    await expect(boot([], { cache: { store: {} } })).rejects.toThrow(/is no cache-manager cache/);
    await expect(boot({ imports: [AopRedisModule.forRoot({ url: 'localhost' })] })).rejects.toThrow(
      /bad url/,
    );
  });
});

describe.each(['mute', 'failing'] as const)('a store that is %s', (fault) => {
  class FaultyStore extends Map<string, unknown> {
    isBroken = false;
    commands = 0;
    private answer(work: () => unknown): any {
      this.commands++;
      if (!this.isBroken) return work();
      return fault === 'mute' ? new Promise(() => {}) : Promise.reject(new Error('refused'));
    }
    override get(key: string) {
      return this.answer(() => super.get(key));
    }
    override set(key: string, value: unknown) {
      return this.answer(() => super.set(key, value));
    }
    override delete(key: string) {
      return this.answer(() => super.delete(key));
    }
  }

  test('costs one deadline, is skipped, and gets the evictions that it missed', async () => {
    const store = new FaultyStore();
    const { catalog, health } = await start([new Keyv({ store })], [Catalog], { storeTimeout: '50ms' });
    jest.useFakeTimers();
    await catalog.find(1);
    store.isBroken = true;
    const [answer] = await Promise.all([catalog.find(2), jest.advanceTimersByTimeAsync(51)]);
    expect([answer, health()]).toEqual(['old', 'degraded']);

    const { commands } = store;
    await catalog.change(1, 'new');
    expect([await catalog.find(3), store.commands]).toEqual(['new', commands]);

    await jest.advanceTimersByTimeAsync(5000);
    expect(health()).toBe('degraded');
    store.isBroken = false;
    await jest.advanceTimersByTimeAsync(1000);
    expect(health()).toBe('up');
    jest.useRealTimers();
    expect(await (await start([new Keyv({ store })])).catalog.find(1)).toBe('new');
  });
});

describe('with experiments', () => {
  class Prices {
    @Cache()
    @Experiment('pricing', { trials: { cheap: 'cheap' }, select: fixed('cheap') })
    async price() {
      return `control ${++source.loads}`;
    }
    async cheap() {
      return `cheap ${++source.loads}`;
    }
    @Cache({ shared: true })
    async page() {
      return this.price();
    }
    @Cache()
    async cart() {
      return this.price();
    }
  }

  test('each trial has its own entries, and a kill ends the entries around it', async () => {
    const app = await bootExperiments([Prices]);
    const prices = app.get(Prices);
    const readAll = async () => new Set([await prices.price(), await prices.page(), await prices.cart()]);
    expect(await readAll()).toEqual(new Set(['cheap 1']));
    await app.get(Experiments).kill('pricing');
    expect(await readAll()).toEqual(new Set(['control 2']));
    await app.get(Experiments).revive('pricing');
    expect(await readAll()).toEqual(new Set(['cheap 1']));
  });
});
