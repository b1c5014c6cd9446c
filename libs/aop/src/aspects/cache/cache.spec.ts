import { jest } from '@jest/globals';
import { Injectable, Logger, NotFoundException, Scope, type Type } from '@nestjs/common';
import {
  AccessDeniedError,
  AopEvents,
  AspectOrder,
  Authorize,
  Cache,
  CacheEvict,
  CachePut,
  currentContext,
  currentSignal,
  dependOn,
  MethodCache,
  RateLimit,
  RateLimitedError,
  Returns,
  runWithContext,
  type AopModuleOptions,
  type CacheOptions,
  type ContextValues,
} from 'nestjs-weft';
import { Readable } from 'node:stream';
import {
  defer,
  firstValueFrom,
  interval,
  lastValueFrom,
  map,
  Observable,
  of,
  range,
  take,
  timer,
  toArray,
} from 'rxjs';
import { boot, collect } from '../../../../../test/support/app.js';

type Body = (...args: any[]) => any;

/** An app with one cached async method, whose body is a mock. */
async function cached(body: Body, options: CacheOptions<Body> = {}, module?: AopModuleOptions) {
  const load = jest.fn(body);
  class Source {
    @Cache(options)
    async find(...args: any[]): Promise<any> {
      return load(...args);
    }
  }
  const app = await boot([Source], module);
  const source = app.get(Source);
  return { app, load, find: source.find.bind(source), cache: app.get(MethodCache) };
}

async function instanceOf<Instance>(type: Type<Instance>) {
  return (await boot([type])).get(type);
}

const counter = () => {
  let count = 0;
  return () => ++count;
};
const sleep = (milliseconds: number) => new Promise((resolve) => setTimeout(resolve, milliseconds));
const tick = (milliseconds = 0) => jest.advanceTimersByTimeAsync(milliseconds);
const as = <Result>(id: string, work: () => Result, roles: string[] = []) =>
  runWithContext({ principal: { id, roles } }, work);
const whoCalls = () => currentContext().principal?.id;
const outcomeOf = (promise: Promise<unknown>) => promise.catch((error: unknown) => error);

let warn: jest.SpiedFunction<Logger['warn']>;
beforeEach(() => {
  jest.useFakeTimers({ doNotFake: ['nextTick', 'queueMicrotask', 'setImmediate'] });
  warn = jest.spyOn(Logger.prototype, 'warn').mockImplementation(() => {});
});
afterEach(() => {
  jest.useRealTimers();
  jest.restoreAllMocks();
});

describe('hits', () => {
  test.each([0, false, null, undefined, '', NaN])('%p is a hit', async (value) => {
    const { find, load } = await cached(() => value);
    expect([await find(), await find()]).toEqual([value, value]);
    expect(load).toHaveBeenCalledTimes(1);
  });

  test.each([
    [{}, 60_000],
    [{ ttl: '5s' }, 5000],
  ])('with %j an entry is fresh for %i ms', async (options, ttl) => {
    const { find } = await cached(counter(), options);
    await find();
    await tick(ttl - 1);
    expect(await find()).toBe(1);
    await tick(1);
    expect(await find()).toBe(2);
  });

  test('editing a result does not edit the cache, unless copying is off', async () => {
    const { find } = await cached((at) => ({ list: [{ at }] }));
    for (let round = 0; round < 3; round++) {
      const result = await find(new Date(5));
      expect(result).toEqual({ list: [{ at: new Date(5) }] });
      result.list[0].at.setTime(9);
      result.list.push(1);
    }
    const raw = await cached(() => ({}), { copy: false });
    expect(await raw.find()).toBe(await raw.find());
  });

  test('arguments that only look alike have entries of their own, however few are remembered', async () => {
    const { find } = await cached((value) => value, {}, { cache: { maxEntries: 4 } });
    const values = [0, -0, '0', '', 'a', 'ba', NaN, 'NaN', 1, 1n];
    for (const value of [...values, ...values.flatMap((each) => [0, each, each])])
      expect(await find(value)).toBe(value);
  });

  test('a failure is not kept, and comes back as the same object', async () => {
    const error = new Error('down');
    const { find, load } = await cached(() => Promise.reject(error));
    const [first, joined] = await Promise.all([outcomeOf(find()), outcomeOf(find())]);
    expect(first).toBe(error);
    expect(joined).toBe(error);
    await outcomeOf(find());
    expect(load).toHaveBeenCalledTimes(2);
  });

  test('key, when and unless decide what is kept', async () => {
    const { find } = await cached(counter(), {
      key: (id) => id,
      when: (id) => id !== 'skip',
      unless: (value: number) => value === 4,
    });
    const results = [];
    for (const id of ['a', 'a', 'skip', 'skip', 'b', 'b', 'b']) results.push(await find(id, Math.random()));
    expect(results).toEqual([1, 1, 2, 3, 4, 5, 5]);
  });

  test('an argument with no key bypasses the cache, with one warning', async () => {
    const { find } = await cached(counter());
    expect([await find(() => {}), await find(() => {})]).toEqual([1, 2]);
    expect(warn.mock.calls).toEqual([[expect.stringMatching(/Source\.find.*a function.*key function/)]]);
  });

  test('a stream in a result is never given to two callers', async () => {
    const { find } = await cached(() => ({ body: Readable.from(['a']) }));
    const results = [...(await Promise.all([find(), find()])), await find()];
    expect(new Set(results.map(({ body }) => body)).size).toBe(3);
  });

  test('holds at most maxEntries, and keeps those in use', async () => {
    const { find, load, cache } = await cached((id) => id, {}, { cache: { maxEntries: 3 } });
    for (let id = 1; id <= 50; id++) await Promise.all([find(0), find(id)]);
    expect(cache.stats().entries).toBe(3);
    expect(load).toHaveBeenCalledTimes(51);
  });

  test('two instances of a class and two classes of one name share nothing', async () => {
    const define = () => {
      class Store {
        constructor(private readonly region: string) {}
        @Cache()
        find() {
          return this.region;
        }
      }
      return Store;
    };
    const [One, Other] = [define(), define()];
    const app = await boot([
      { provide: 'eu', useFactory: () => new One('eu') },
      { provide: 'us', useFactory: () => new One('us') },
      { provide: 'asia', useValue: new Other('asia') },
    ]);
    const regions = ['eu', 'us', 'asia', 'eu', 'us', 'asia'];
    expect(regions.map((region) => app.get(region).find())).toEqual(regions);
    expect(app.get(MethodCache).stats()).toMatchObject({ hits: 3, misses: 3 });
  });

  test('counts and announces hits and misses', async () => {
    const { find, cache, app } = await cached(counter(), { name: 'rates', when: (id) => id > 0 });
    const events: string[] = [];
    app.get(AopEvents).subscribe(({ type }) => events.push(type));
    await Promise.all([find(1), find(1), find(0)]);
    await find(1);
    expect(events).toEqual(['miss', 'hit', 'hit']);
    const counts = { hits: 2, staleHits: 0, storeHits: 0, joined: 1, misses: 1, bypassed: 1, entries: 1 };
    expect(cache.stats('rates')).toEqual(counts);
    expect(cache.names()).toEqual(['rates']);
    expect(() => cache.stats('rate')).toThrow(/rates/);
  });
});

describe('set-up', () => {
  test.each<[object, RegExp]>([
    [{ ttl: '5' }, /Source\.find.*ttl is '5'/s],
    [{ ttl: 0 }, /more than 0/],
    [{ tag: ['a'] }, /unknown option 'tag'/],
    [{ tags: 'a' }, /list of strings/],
    [{ type: {} }, /expected a class/],
  ])('%j stops the boot', async (options, message) => {
    await expect(cached(() => 1, options)).rejects.toThrow(message);
  });

  test('an async predicate and a bad tag fail the call with the cure', async () => {
    const predicate = await cached(() => 1, { when: (async () => false) as never });
    await expect(predicate.find()).rejects.toThrow(/when function on Source\.find returned a promise/);
    const tags = await cached(() => 1, { tags: (id) => [id] });
    await expect(tags.find()).rejects.toThrow(/tags function of Source\.find gave undefined/);
  });

  test('putting the cache outside @Authorize stops the boot', async () => {
    class Orders {
      @Cache({ order: AspectOrder.Authorize - 1 })
      @Authorize()
      find() {}
    }
    await expect(boot([Orders])).rejects.toThrow(/Orders\.find puts @Cache/);
  });

  test('a scoped provider needs a key or shared, and its instances then share entries', async () => {
    const define = (options: CacheOptions<Body>) => {
      const next = counter();
      @Injectable({ scope: Scope.REQUEST })
      class Scoped {
        @Cache(options)
        find(_id: number) {
          return next();
        }
      }
      return Scoped;
    };
    await expect(boot([define({})])).rejects.toThrow(/Scoped\.find has @Cache on a request-scoped/);
    for (const Scoped of [define({ shared: true }), define({ key: (id) => id })]) {
      const app = await boot([Scoped]);
      expect([(await app.resolve(Scoped)).find(1), (await app.resolve(Scoped)).find(1)]).toEqual([1, 1]);
    }
  });
});

describe('a cache never widens access', () => {
  class Documents {
    loads = 0;
    @Authorize('reader')
    async read() {
      await sleep(10);
      return `for ${whoCalls()} #${++this.loads}`;
    }
    @Cache({ name: 'document' })
    async inner() {
      await sleep(10);
      return this.read();
    }
    @Cache()
    async outer() {
      return this.inner();
    }
    @CachePut({ name: 'document' })
    async save() {
      return 'saved';
    }
  }
  const settle = async (promise: Promise<unknown>) => (await Promise.all([outcomeOf(promise), tick(100)]))[0];

  test('refuses a cached result to a caller without the role, also to the same id', async () => {
    const documents = await instanceOf(Documents);
    const read = (id: string, roles?: string[]) => settle(as(id, () => documents.inner(), roles));
    expect([await read('ann', ['reader']), await read('ann', ['reader'])]).toEqual([
      'for ann #1',
      'for ann #1',
    ]);
    expect(await read('bob')).toBeInstanceOf(AccessDeniedError);
    expect(await read('ann')).toBeInstanceOf(AccessDeniedError);
  });

  test.each(['hit', 'join'])('a %s of a personal entry makes the enclosing entry personal', async (how) => {
    const documents = await instanceOf(Documents);
    const inner = as('ann', () => documents.inner(), ['reader']);
    if (how === 'hit') await settle(inner);
    expect(await settle(as('ann', () => documents.outer(), ['reader']))).toBe('for ann #1');
    expect(await settle(as('bob', () => documents.outer()))).toBeInstanceOf(AccessDeniedError);
  });

  test('a caller who joined a personal load gets neither its result nor its error', async () => {
    const documents = await instanceOf(Documents);
    const calls = ['bob', 'ann', 'ann', 'cat', 'dan'].map((id) =>
      outcomeOf(as(id, () => documents.inner(), id === 'bob' || id === 'dan' ? [] : ['reader'])),
    );
    // Each caller's own load begins when the first turns out to be personal, and not one after another.
    await tick(30);
    const refusal = expect.any(AccessDeniedError);
    expect(await Promise.all(calls)).toEqual([refusal, 'for ann #1', 'for ann #1', 'for cat #2', refusal]);
  });

  test('what @CachePut wrote is not served past the checks of the reader', async () => {
    const documents = await instanceOf(Documents);
    await as('ann', () => documents.save());
    expect(await settle(as('bob', () => documents.inner()))).toBeInstanceOf(AccessDeniedError);
  });

  test.each<[keyof ContextValues, unknown, unknown]>([
    ['tenant', 'a', 'b'],
    ['identity', 'a', 'b'],
    ['groups', ['a'], ['b']],
    ['attributes', { plan: 'free' }, { plan: 'paid' }],
    ['principal', { id: 'a', permissions: [] }, { id: 'a', permissions: ['x'] }],
  ])('an entry that read the %s is kept apart by it', async (fact, one, other) => {
    const { find, load } = await cached(() => currentContext()[fact]);
    for (const value of [one, other, one])
      expect(await runWithContext({ [fact]: value }, find)).toEqual(value);
    expect(load).toHaveBeenCalledTimes(2);
  });

  test('an entry that did not consult the caller serves all, and shared opts out for one that did', async () => {
    for (const { find } of [await cached(counter()), await cached(() => whoCalls() && 1, { shared: true })]) {
      expect([await as('ann', find), await find()]).toEqual([1, 1]);
    }
  });

  test('shared never crosses tenants, or hands on a refusal', async () => {
    const { find } = await cached(
      async () => {
        await sleep(1);
        if (whoCalls() === 'bob') throw new AccessDeniedError();
        return currentContext().tenant;
      },
      { shared: true },
    );
    const calls = ['bob', 'ann'].map((id) => outcomeOf(runWithContext({ tenant: 'a' }, () => as(id, find))));
    calls.push(runWithContext({ tenant: 'b' }, find));
    await tick(5);
    expect(await Promise.all(calls)).toEqual([expect.any(AccessDeniedError), 'a', 'b']);
  });

  test('a caller whose roles changed during the load leaves no entry', async () => {
    const principal = { id: 'ann', roles: ['admin'] };
    const { find, cache } = await cached(() => currentContext().principal!.roles!.pop());
    await runWithContext({ principal }, find);
    expect(cache.stats().entries).toBe(0);
  });

  test('cache.scope is part of every key', async () => {
    let locale = 'en';
    const { find, load } = await cached(() => locale, {}, { cache: { scope: () => locale } });
    for (locale of ['en', 'de', 'en']) expect(await find()).toBe(locale);
    expect(load).toHaveBeenCalledTimes(2);
  });

  test.each([false, true])(
    'a changed dependency ends an entry and those around it (shared: %p)',
    async (shared) => {
      let routing = 'old';
      class Prices {
        @Cache({ shared })
        inner() {
          dependOn({ current: () => routing });
          return routing;
        }
        @Cache()
        outer() {
          return this.inner();
        }
      }
      const prices = await instanceOf(Prices);
      expect([prices.inner(), prices.outer()]).toEqual(['old', 'old']);
      routing = 'new';
      expect(prices.outer()).toBe('new');
    },
  );

  test('a shared entry follows the routing of the caller who filled it', async () => {
    const body = () => {
      dependOn({ current: whoCalls });
      return whoCalls();
    };
    const { find } = await cached(body, { shared: true });
    expect([await as('ann', find), await as('bob', find)]).toEqual(['ann', 'ann']);
  });
});

describe('loads in flight', () => {
  function abortable() {
    const signals: AbortSignal[] = [];
    const body = async () => {
      signals.push(currentSignal()!);
      await sleep(100);
      return { load: signals.length };
    };
    return { signals, body };
  }
  function withSignal(work: () => Promise<unknown>) {
    const controller = new AbortController();
    return { controller, outcome: outcomeOf(runWithContext({ signal: controller.signal }, work)) };
  }

  test('concurrent callers share one load, and get a copy each', async () => {
    const { find, load } = await cached(async () => ({}));
    expect(new Set(await Promise.all(Array.from({ length: 50 }, () => find()))).size).toBe(50);
    expect(load).toHaveBeenCalledTimes(1);
    expect(jest.getTimerCount()).toBe(0);
  });

  test.each([0, 1])('waiter %i leaves at once on its signal, and the load goes on', async (leaver) => {
    const { signals, body } = abortable();
    const { find } = await cached(body);
    const waiters = [withSignal(find), withSignal(find)];
    waiters[leaver]!.controller.abort('left');
    expect(await waiters[leaver]!.outcome).toBe('left');
    await tick(100);
    expect(await waiters[1 - leaver]!.outcome).toEqual({ load: 1 });
    expect(signals[0]!.aborted).toBe(false);
  });

  test('the load is aborted when all have left, and what it then returns is not kept', async () => {
    const { signals, body } = abortable();
    const { find, cache } = await cached(body);
    for (const { controller } of [withSignal(find), withSignal(find)]) controller.abort('left');
    expect(signals[0]!.reason).toBe('left');
    await tick(100);
    expect(cache.stats().entries).toBe(0);
  });

  test("the leader's exhausted quota is not a joiner's error", async () => {
    class Search {
      @Cache({ unless: () => true })
      @RateLimit({ limit: 1, per: '1h', by: 'principal' })
      async find() {
        return 'found';
      }
    }
    const search = await instanceOf(Search);
    await as('ann', () => search.find());
    const calls = ['ann', 'bob'].map((id) => outcomeOf(as(id, () => search.find())));
    expect(await Promise.all(calls)).toEqual([expect.any(RateLimitedError), 'found']);
  });

  test('a hung load blocks its key for maxWait, and does not overwrite a later one', async () => {
    const { find, load } = await cached(() => 'second', { maxWait: '1s' });
    load.mockImplementationOnce(() => sleep(5000).then(() => 'first'));
    const [first, ...waiting] = [find(), find(), find()];
    await tick(1000);
    expect(await Promise.all(waiting)).toEqual(['second', 'second']);
    await tick(4000);
    expect([await first, await find()]).toEqual(['first', 'second']);
    expect(load).toHaveBeenCalledTimes(2);
  });

  test('an eviction during a load is not undone by it, and later callers do not join it', async () => {
    const { find, load, cache } = await cached(() => sleep(10).then(() => 'new'), { tags: ['a'] });
    load.mockImplementationOnce(() => sleep(5).then(() => 'old'));
    const first = find();
    await cache.invalidate({ tags: ['a'] });
    const second = find();
    await tick(5);
    const third = find();
    await tick(5);
    expect(await Promise.all([first, second, third])).toEqual(['old', 'new', 'new']);
  });

  test('that holds also after more evictions than are remembered', async () => {
    const { find, cache } = await cached(() => sleep(5), { tags: ['a'] });
    void find();
    await cache.invalidate({ tags: ['a', ...Array.from({ length: 30_000 }, (_, id) => `other:${id}`)] });
    await tick(5);
    expect(cache.stats().entries).toBe(0);
  });
});

describe('stale entries', () => {
  test('staleWhileRevalidate answers at once, reloads once, and ends', async () => {
    const next = counter();
    const { find, load } = await cached(() => sleep(10).then(next), { ttl: 100, staleWhileRevalidate: 100 });
    await Promise.all([find(), tick(110)]);
    expect([await find(), await find()]).toEqual([1, 1]);
    await tick(10);
    expect(await find()).toBe(2);
    expect(load).toHaveBeenCalledTimes(2);
    await tick(200);
    expect((await Promise.all([find(), tick(10)]))[0]).toBe(3);
  });

  test('a reload that fails leaves the entry, and one that is refused ends it', async () => {
    const { find, load } = await cached(() => 'old', { ttl: 100, staleWhileRevalidate: '1h' });
    await find();
    await tick(100);
    for (const error of [new Error('down'), new AccessDeniedError()]) {
      load.mockImplementation(() => Promise.reject(error));
      expect(await find()).toBe('old');
      await tick();
    }
    await expect(find()).rejects.toThrow(AccessDeniedError);
  });

  test('staleIfError stands in for an outage, for all who wait, and ends', async () => {
    const { find, load, cache } = await cached(() => 'old', { ttl: 100, staleIfError: 100 });
    await find();
    load.mockImplementation(() => Promise.reject(new Error('down')));
    await tick(199);
    expect(await Promise.all([find(), find()])).toEqual(['old', 'old']);
    expect(cache.stats().staleHits).toBe(2);
    await tick(1);
    await expect(find()).rejects.toThrow('down');
  });

  test.each([new AccessDeniedError(), new NotFoundException()])(
    'staleIfError never hides %p',
    async (error) => {
      const { find, load } = await cached(() => 'old', { ttl: 100, staleIfError: '1h' });
      await find();
      await tick(100);
      load.mockImplementation(() => Promise.reject(error));
      expect(await outcomeOf(find())).toBe(error);
    },
  );

  test('an entry that was evicted during the load does not stand in', async () => {
    const { find, load, cache } = await cached(() => 'old', { ttl: 100, staleIfError: '1h' });
    await find();
    await tick(100);
    load.mockImplementation(() => cache.clear().then(() => Promise.reject(new Error('down'))));
    await expect(find()).rejects.toThrow('down');
  });
});

describe('call shapes', () => {
  class Shapes {
    runs = 0;
    open = 0;
    failing = false;
    private run() {
      if (this.failing) throw new Error('down');
      return ++this.runs;
    }
    @Cache({ ttl: 100, staleWhileRevalidate: 100 })
    value() {
      return this.run();
    }
    @Cache()
    get accessor() {
      return this.run();
    }
    @Cache()
    undeclared() {
      return Promise.resolve(this.run());
    }
    @Cache()
    undeclaredStream() {
      return defer(() => timer(10).pipe(map(() => this.run())));
    }
    @Cache({ ttl: 100, staleIfError: 100 })
    @Returns('observable')
    request() {
      return timer(10).pipe(map(() => this.run()));
    }
    @Cache()
    @Returns('observable')
    wrap(source: string) {
      this.run();
      if (source === 'list') return of(1, 2, 3);
      if (source === 'huge') return range(1, 1e12);
      return new Observable<number>((subscriber) => {
        this.open++;
        interval(10).subscribe(subscriber);
        return () => this.open--;
      });
    }
    @Cache({ ttl: 100, staleIfError: 100 })
    async *rows() {
      yield { run: this.run() };
      yield { run: this.runs };
    }
    @Cache()
    query() {
      // oxlint-disable-next-line unicorn/no-thenable
      return { then: (resolve: Body) => resolve(this.run()) };
    }
  }

  test('a synchronous method stays so, also while it is reloaded', async () => {
    const shapes = await instanceOf(Shapes);
    expect([shapes.value(), shapes.value()]).toEqual([1, 1]);
    await tick(100);
    expect(shapes.value()).toBe(1);
    await tick();
    expect([shapes.value(), shapes.accessor, shapes.accessor]).toEqual([2, 3, 3]);
  });

  test('a promise that was not declared is shared, and a hit is a promise', async () => {
    const shapes = await instanceOf(Shapes);
    expect(await Promise.all([shapes.undeclared(), shapes.undeclared()])).toEqual([1, 1]);
    await expect(shapes.undeclared()).resolves.toBe(1);
  });

  test('an Observable that nobody subscribes to blocks nobody', async () => {
    const shapes = await instanceOf(Shapes);
    shapes.undeclaredStream();
    const results = Promise.all([1, 2].map(() => firstValueFrom(shapes.undeclaredStream())));
    await tick(10);
    expect(await results).toEqual([1, 1]);
  });

  test('a request is shared and kept, though its first subscriber left', async () => {
    const shapes = await instanceOf(Shapes);
    const first = shapes.request().subscribe();
    const second = firstValueFrom(shapes.request());
    first.unsubscribe();
    await tick(10);
    expect([await second, await firstValueFrom(shapes.request())]).toEqual([1, 1]);
  });

  test('firstValueFrom fills the entry, which can then stand in for an error', async () => {
    const shapes = await instanceOf(Shapes);
    await Promise.all([firstValueFrom(shapes.request()), tick(110)]);
    shapes.failing = true;
    expect((await Promise.all([firstValueFrom(shapes.request()), tick(10)]))[0]).toBe(1);
  });

  test('a whole stream is replayed, and a part of one never is', async () => {
    const shapes = await instanceOf(Shapes);
    const read = (source: string, count: number) =>
      lastValueFrom(shapes.wrap(source).pipe(take(count), toArray()));
    expect([await read('list', 1), await read('list', 9), await read('list', 9)]).toEqual([
      [1],
      [1, 2, 3],
      [1, 2, 3],
    ]);
    expect(shapes.runs).toBe(2);
    expect(await read('huge', 2)).toEqual([1, 2]);
  });

  test('an endless stream reaches every subscriber, and unsubscribing cancels it', async () => {
    const shapes = await instanceOf(Shapes);
    const results = Promise.all([1, 2].map(() => lastValueFrom(shapes.wrap('endless').pipe(take(2)))));
    await tick(40);
    expect(await results).toEqual([1, 1]);
    shapes.wrap('endless').subscribe().unsubscribe();
    expect(shapes.open).toBe(0);
  });

  test('an async iterable is replayed once it was read to its end', async () => {
    const shapes = await instanceOf(Shapes);
    for await (const row of shapes.rows()) if (row.run > 0) break;
    (await collect(shapes.rows()))[0]!.run = 9;
    expect(await collect(shapes.rows())).toEqual([{ run: 2 }, { run: 2 }]);
    await tick(100);
    shapes.failing = true;
    expect(await collect(shapes.rows())).toEqual([{ run: 2 }, { run: 2 }]);
  });

  test('a lazy query is neither run nor kept', async () => {
    const shapes = await instanceOf(Shapes);
    expect(shapes.query()).not.toBe(shapes.query());
    expect(shapes.runs).toBe(0);
    expect(warn.mock.calls).toEqual([[expect.stringContaining("@Returns('promise')")]]);
  });
});

describe('writes', () => {
  class Users {
    loads = 0;
    @Cache({ name: 'user', tags: (id) => [`user:${id}`], shared: true })
    async find(id: number) {
      return { id, name: `load ${++this.loads}` };
    }
    @Cache({ name: 'own', key: (query) => query.id, tags: (query) => [`user:${query.id}`] })
    async search(query: { id: number }) {
      return { id: query.id, name: `load ${++this.loads}` };
    }
    @CacheEvict({ tags: (id) => [`user:${id}`] })
    async remove(_id: number, error?: Error) {
      if (error) throw error;
    }
    @CacheEvict({ name: 'user' })
    @Returns('observable')
    reset() {
      return of('done');
    }
    @CacheEvict({ name: 'user' })
    async *migrate() {
      yield 1;
    }
    @CachePut({ name: 'user', key: (user) => user.id, ttl: '1s', unless: (user) => user.name === '' })
    async save(user: { id: number; name: string }, takes = 0) {
      if (takes > 0) await sleep(takes);
      return user;
    }
    @CachePut({
      name: 'own',
      key: (user) => user.id,
      tags: (user) => user.tags,
      when: (user) => user.name !== '',
    })
    async saveOwn(user: { id: number; name: string; tags: string[] }) {
      return user;
    }
  }
  const nameOf = async (user: Promise<{ name: string }>) => (await user).name;

  test('@CacheEvict drops its tags for every tenant, and only after success', async () => {
    const users = await instanceOf(Users);
    const readAll = async () => [
      await nameOf(users.find(1)),
      await nameOf(runWithContext({ tenant: 'a' }, () => users.find(1))),
      await nameOf(users.find(2)),
    ];
    await readAll();
    await outcomeOf(users.remove(1, new Error('no')));
    expect(await readAll()).toEqual(['load 1', 'load 2', 'load 3']);
    await users.remove(1);
    expect(await readAll()).toEqual(['load 4', 'load 5', 'load 3']);
  });

  test('@CacheEvict on a stream acts when it is consumed', async () => {
    const users = await instanceOf(Users);
    await users.find(1);
    const reset = users.reset();
    expect(await nameOf(users.find(1))).toBe('load 1');
    await firstValueFrom(reset);
    expect(await nameOf(users.find(1))).toBe('load 2');
    await collect(users.migrate());
    expect(await nameOf(users.find(1))).toBe('load 3');
  });

  test("@CachePut fills the reader's entry, with a copy, its own ttl and the reader's tags", async () => {
    const users = await instanceOf(Users);
    (await as('ann', () => users.save({ id: 1, name: 'saved' }))).name = 'edited';
    expect(await nameOf(users.find(1))).toBe('saved');
    await users.remove(1);
    expect(await nameOf(users.find(1))).toBe('load 1');
    await users.save({ id: 1, name: 'again' });
    await tick(1000);
    expect(await nameOf(users.find(1))).toBe('load 2');
  });

  test("@CachePut serves the writer, and drops everyone else's entry", async () => {
    const users = await instanceOf(Users);
    const search = (id: string) => nameOf(as(id, () => users.search({ id: 1 })));
    await search('bob');
    await as('ann', () => users.saveOwn({ id: 1, name: 'saved', tags: ['user:1'] }));
    expect([await search('ann'), await search('bob')]).toEqual(['saved', 'load 2']);
  });

  test("a result that lacks one of the reader's tags is not served", async () => {
    const users = await instanceOf(Users);
    await users.saveOwn({ id: 1, name: 'saved', tags: [] });
    expect(await nameOf(users.search({ id: 1 }))).toBe('load 1');
  });

  test('a result that when or unless rules out still ends the old entry', async () => {
    const users = await instanceOf(Users);
    await Promise.all([users.find(1), users.search({ id: 1 })]);
    await Promise.all([
      users.save({ id: 1, name: '' }),
      users.saveOwn({ id: 1, name: '', tags: ['user:1'] }),
    ]);
    expect([await nameOf(users.find(1)), await nameOf(users.search({ id: 1 }))]).toEqual([
      'load 3',
      'load 4',
    ]);
  });

  test("@CachePut takes the reader's key function, and warns where it cannot find the entry", async () => {
    const kept = { id: 1, name: 'saved' };
    class Writer {
      @CachePut({ name: 'own', tags: ['user:1'], shared: true, copy: false })
      save(_user: { id: unknown }) {
        return kept;
      }
      @CachePut({ name: 'user' })
      rename(_id: number, _name: string) {}
    }
    const app = await boot([Users, Writer]);
    as('ann', () => app.get(Writer).save({ id: 1 }));
    expect(await app.get(Users).search({ id: 1 })).toBe(kept);
    for (let round = 0; round < 2; round++) {
      app.get(Writer).save({ id: Symbol('odd') });
      app.get(Writer).rename(1, 'a');
    }
    expect(warn.mock.calls.flat()).toEqual([
      expect.stringMatching(/Writer\.save does nothing/),
      expect.stringMatching(/Writer\.rename has more arguments/),
    ]);
  });

  test('a write that returns a lazy query is evicted for after it has run, or fails with the cure', async () => {
    // oxlint-disable-next-line unicorn/no-thenable
    const query = (users: Users) => ({ then: (resolve: Body) => void users.find(1).then(resolve) });
    class Writer {
      @CacheEvict({ name: 'user' })
      @Returns('promise')
      declared(users: Users) {
        return query(users);
      }
      @CacheEvict({ name: 'user' })
      undeclared(users: Users) {
        return query(users);
      }
    }
    const app = await boot([Users, Writer]);
    await app.get(Writer).declared(app.get(Users));
    expect(await nameOf(app.get(Users).find(1))).toBe('load 2');
    expect(() => app.get(Writer).undeclared(app.get(Users))).toThrow(/Writer\.undeclared.*@Returns/);
  });

  test('two writes that overlap leave the answer to the source', async () => {
    const users = await instanceOf(Users);
    await Promise.all([
      users.save({ id: 1, name: 'slow' }, 20),
      users.save({ id: 1, name: 'quick' }, 10),
      tick(20),
    ]);
    expect(await nameOf(users.find(1))).toBe('load 1');
  });

  test('MethodCache evicts by tag, by name and altogether, and refuses an empty selection', async () => {
    const { find, cache } = await cached(counter(), { name: 'rates', tags: ['a'] });
    const evictions = [
      () => cache.invalidate({ tags: ['a'] }),
      () => cache.invalidate({ name: 'rates' }),
      () => cache.clear(),
    ];
    for (const evict of evictions) {
      const before = await find();
      await cache.invalidate({ tags: ['rates', '*'] });
      expect(await find()).toBe(before);
      await evict();
      expect(await find()).toBe(before + 1);
    }
    await expect(cache.invalidate({})).rejects.toThrow(/say what to evict/);
  });

  test('a name that no cache has gets a warning at boot', async () => {
    class Typo {
      @CacheEvict({ name: 'usre' })
      remove() {}
    }
    await boot([Users, Typo]);
    expect(warn.mock.calls).toEqual([[expect.stringMatching(/Typo\.remove names 'usre'.*user/)]]);
  });
});
