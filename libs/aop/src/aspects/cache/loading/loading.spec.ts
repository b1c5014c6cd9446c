import { jest } from '@jest/globals';
import { NotFoundException } from '@nestjs/common';
import {
  AccessDeniedError,
  Cache,
  currentSignal,
  RateLimit,
  RateLimitedError,
  Returns,
  runWithContext,
} from 'nestjs-weft';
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
import { collect } from '../../../../../../test/support/app.js';
import {
  as,
  cached,
  counter,
  instanceOf,
  warnings,
  withFakeTimeAndWarnings,
  type Body,
} from '../../../../../../test/support/cache.js';
import { advance, outcomeOf, sleep, track } from '../../../../../../test/support/resilience.js';

withFakeTimeAndWarnings();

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
    await advance(100);
    expect(await waiters[1 - leaver]!.outcome).toEqual({ load: 1 });
    expect(signals[0]!.aborted).toBe(false);
  });

  test('the load is aborted when all have left, and what it then returns is not kept', async () => {
    const { signals, body } = abortable();
    const { find, cache } = await cached(body);
    for (const { controller } of [withSignal(find), withSignal(find)]) controller.abort('left');
    expect(signals[0]!.reason).toBe('left');
    await advance(100);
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
    await advance(1000);
    expect(await Promise.all(waiting)).toEqual(['second', 'second']);
    await advance(4000);
    expect([await first, await find()]).toEqual(['first', 'second']);
    expect(load).toHaveBeenCalledTimes(2);
  });

  test('an eviction during a load is not undone by it, and later callers do not join it', async () => {
    const { find, load, cache } = await cached(() => sleep(10).then(() => 'new'), { tags: ['a'] });
    load.mockImplementationOnce(() => sleep(5).then(() => 'old'));
    const first = find();
    await cache.invalidate({ tags: ['a'] });
    const second = find();
    await advance(5);
    const third = find();
    await advance(5);
    expect(await Promise.all([first, second, third])).toEqual(['old', 'new', 'new']);
  });

  test('that holds also after more evictions than are remembered', async () => {
    const { find, cache } = await cached(() => sleep(5), { tags: ['a'] });
    void find();
    await cache.invalidate({ tags: ['a', ...Array.from({ length: 30_000 }, (_, id) => `other:${id}`)] });
    await advance(5);
    expect(cache.stats().entries).toBe(0);
  });

  test('a load that asks for its own key, also through another, does not wait for itself', async () => {
    class Pages {
      @Cache({ key: (path) => path })
      async read(path: string, retries: number): Promise<string> {
        await sleep(1);
        return retries === 0 ? path : this.reread(path, retries - 1);
      }
      @Cache({ shared: true })
      async reread(path: string, retries: number) {
        return this.read(path, retries);
      }
    }
    const result = track((await instanceOf(Pages)).read('/', 2));
    await advance(3);
    expect(result).toEqual({ state: 'resolved', outcome: '/' });
  });
});

describe('stale entries', () => {
  test('staleWhileRevalidate answers at once, reloads once, and ends', async () => {
    const next = counter();
    const { find, load } = await cached(() => sleep(10).then(next), { ttl: 100, staleWhileRevalidate: 100 });
    await Promise.all([find(), advance(110)]);
    expect([await find(), await find()]).toEqual([1, 1]);
    await advance(10);
    expect(await find()).toBe(2);
    expect(load).toHaveBeenCalledTimes(2);
    await advance(200);
    expect((await Promise.all([find(), advance(10)]))[0]).toBe(3);
  });

  test('a reload that fails leaves the entry, and one that is refused ends it', async () => {
    const { find, load } = await cached(() => 'old', { ttl: 100, staleWhileRevalidate: '1h' });
    await find();
    await advance(100);
    for (const error of [new Error('down'), new AccessDeniedError()]) {
      load.mockImplementation(() => Promise.reject(error));
      expect(await find()).toBe('old');
      await advance();
    }
    await expect(find()).rejects.toThrow(AccessDeniedError);
  });

  test('staleIfError stands in for an outage, for all who wait, and ends', async () => {
    const { find, load, cache } = await cached(() => 'old', { ttl: 100, staleIfError: 100 });
    await find();
    load.mockImplementation(() => Promise.reject(new Error('down')));
    await advance(199);
    expect(await Promise.all([find(), find()])).toEqual(['old', 'old']);
    expect(cache.stats().staleHits).toBe(2);
    await advance(1);
    await expect(find()).rejects.toThrow('down');
  });

  test.each([new AccessDeniedError(), new NotFoundException()])(
    'staleIfError never hides %p',
    async (error) => {
      const { find, load } = await cached(() => 'old', { ttl: 100, staleIfError: '1h' });
      await find();
      await advance(100);
      load.mockImplementation(() => Promise.reject(error));
      expect(await outcomeOf(find())).toBe(error);
    },
  );

  test('an entry that was evicted during the load does not stand in', async () => {
    const { find, load, cache } = await cached(() => 'old', { ttl: 100, staleIfError: '1h' });
    await find();
    await advance(100);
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
    await advance(100);
    expect(shapes.value()).toBe(1);
    await advance();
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
    await advance(10);
    expect(await results).toEqual([1, 1]);
  });

  test('a request is shared and kept, though its first subscriber left', async () => {
    const shapes = await instanceOf(Shapes);
    const first = shapes.request().subscribe();
    const second = firstValueFrom(shapes.request());
    first.unsubscribe();
    await advance(10);
    expect([await second, await firstValueFrom(shapes.request())]).toEqual([1, 1]);
  });

  test('firstValueFrom fills the entry, which can then stand in for an error', async () => {
    const shapes = await instanceOf(Shapes);
    await Promise.all([firstValueFrom(shapes.request()), advance(110)]);
    shapes.failing = true;
    expect((await Promise.all([firstValueFrom(shapes.request()), advance(10)]))[0]).toBe(1);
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
    await advance(40);
    expect(await results).toEqual([1, 1]);
    shapes.wrap('endless').subscribe().unsubscribe();
    expect(shapes.open).toBe(0);
  });

  test('an async iterable is replayed once it was read to its end', async () => {
    const shapes = await instanceOf(Shapes);
    for await (const row of shapes.rows()) if (row.run > 0) break;
    (await collect(shapes.rows()))[0]!.run = 9;
    expect(await collect(shapes.rows())).toEqual([{ run: 2 }, { run: 2 }]);
    await advance(100);
    shapes.failing = true;
    expect(await collect(shapes.rows())).toEqual([{ run: 2 }, { run: 2 }]);
  });

  test('a lazy query is neither run nor kept', async () => {
    const shapes = await instanceOf(Shapes);
    expect(shapes.query()).not.toBe(shapes.query());
    expect(shapes.runs).toBe(0);
    expect(warnings()).toEqual([expect.stringContaining("@Returns('promise')")]);
  });
});
