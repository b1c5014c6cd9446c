import { Injectable, Scope } from '@nestjs/common';
import { AopEvents, AspectOrder, Authorize, Cache, MethodCache, type CacheOptions } from 'nestjs-weft';
import { Readable } from 'node:stream';
import { boot } from '../../../../../test/support/app.js';
import {
  cached,
  counter,
  warnings,
  withFakeTimeAndWarnings,
  type Body,
} from '../../../../../test/support/cache.js';
import { advance, outcomeOf } from '../../../../../test/support/resilience.js';

withFakeTimeAndWarnings();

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
    await advance(ttl - 1);
    expect(await find()).toBe(1);
    await advance(1);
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
    expect(warnings()).toEqual([expect.stringMatching(/Source\.find.*a function.*key function/)]);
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
    [{ ttl: 0 }, /more than zero/],
    [{ tag: ['a'] }, /unknown option 'tag'/],
    [{ tags: 'a' }, /list of strings/],
    [{ type: {} }, /expected a class/],
  ])('%j stops the boot', async (options, message) => {
    await expect(cached(() => 1, options)).rejects.toThrow(message);
  });

  test('an async predicate and a bad tag fail the call with the cure', async () => {
    const predicate = await cached(() => 1, { when: (async () => false) as never });
    await expect(predicate.find()).rejects.toThrow(/when function of Source\.find returned a promise/);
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
