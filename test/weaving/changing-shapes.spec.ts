// A method without a declared shape is served by what its results have shown. Here the next result is of another shape.
import { jest } from '@jest/globals';
import {
  Authorize,
  Cache,
  currentContext,
  Lock,
  Log,
  MethodCache,
  RateLimit,
  RateLimitedError,
  runWithContext,
} from 'nestjs-weft';
import { Experiment } from 'nestjs-weft/experiments';
import { forceTrial } from 'nestjs-weft/testing';
import { defer, lastValueFrom, of, toArray, type Observable } from 'rxjs';
import { ExperimentRegistry } from '../../libs/experiments/src/registry/experiment-registry.js';
import { boot, collect } from '../support/app.js';
import { bootExperiments, fixed } from '../support/experiments.js';
import { ASPECTS, With } from './aspects.js';

afterEach(() => jest.useRealTimers());

async function methodWith(decorator: MethodDecorator) {
  class Service {
    @decorator
    run(_key: string, body: () => unknown): any {
      return body();
    }
  }
  const service = (await boot([...ASPECTS, Service])).get(Service);
  return service.run.bind(service);
}

const tenant = () => currentContext().tenant;
const all = (stream: Observable<unknown>) => lastValueFrom(stream.pipe(toArray()));

describe.each([
  ['nothing', () => undefined],
  ['an object', () => ({})],
  ['a promise', async () => undefined],
])('a stream from a method whose first result was %s', (_, first) => {
  it('runs for whoever made the call', async () => {
    async function* tenants() {
      yield tenant();
    }
    const [observed, iterated] = [await methodWith(Log('verbose')), await methodWith(Log('verbose'))];
    await Promise.all([observed('a', first), iterated('a', first)]);

    for (const name of ['acme', 'globex']) {
      const [observable, iterable] = runWithContext({ tenant: name }, () => [
        observed('b', () => defer(() => of(tenant()))),
        iterated('b', tenants),
      ]);
      const read = () => Promise.all([all(observable), collect(iterable)]);
      expect(await runWithContext({ tenant: 'reader' }, read)).toEqual([[name], [name]]);
    }
  });

  it('counts each subscription against a rate limit', async () => {
    const run = await methodWith(RateLimit({ limit: 2, per: '1h' }));
    await run('a', first);
    const stream = run('b', () => of(1));

    expect(await all(stream)).toEqual([1]);
    await expect(all(stream)).rejects.toThrow(RateLimitedError);
  });

  it('has each subscription checked for access, and runs the method once', async () => {
    const run = await methodWith(Authorize('admin'));
    const principal = { id: 'ann', roles: ['admin'] };
    const body = jest.fn(() => of(1));
    await runWithContext({ principal }, () => run('a', first));
    const stream = runWithContext({ principal }, () => run('b', body));

    expect([await all(stream), await all(stream)]).toEqual([[1], [1]]);
    principal.roles.pop();
    await expect(all(stream)).rejects.toThrow('Forbidden');
    expect(body).toHaveBeenCalledTimes(1);
  });

  it('is recorded as cancelled if nobody subscribes', async () => {
    const cancelled = jest.fn();
    const run = await methodWith(With({ advice: { cancelled } }));
    await run('a', first);
    jest.useFakeTimers();
    run('b', () => of(1));

    jest.advanceTimersByTime(5000);
    expect(cancelled).toHaveBeenCalledTimes(1);
  });

  it('takes its lock, and frees it', async () => {
    const run = await methodWith(Lock());
    await run('a', first);

    expect(await all(run('b', () => of(1, 2)))).toEqual([1, 2]);
    expect(await all(run('c', () => of('free')))).toEqual(['free']);
  });

  it('is still an Observable when it is asked of the cache again', async () => {
    const run = await methodWith(Cache({ key: (key: string) => key }));
    await run('a', first);

    for (const items of [[], [1], [1, 2]]) {
      const ask = () => all(run(`${items.length} items`, () => of(...items)));
      expect([await ask(), await ask()]).toEqual([items, items]);
    }
  });
});

describe('the trial of a method without a declared shape', () => {
  it("has its stream run for the caller, whatever the control's shape", async () => {
    class Feed {
      @Experiment('feed', { trials: { live: 'live' }, select: fixed('control') })
      latest(): any {
        return undefined;
      }
      live() {
        return defer(() => of(tenant()));
      }
    }
    const feed = (await bootExperiments([Feed])).get(Feed);
    feed.latest();
    const stream = runWithContext({ tenant: 'acme' }, () => forceTrial('feed', 'live', () => feed.latest()));

    expect(await all(stream)).toEqual(['acme']);
  });

  it('still answers with a promise under @Cache after the settings have changed', async () => {
    let loads = 0;
    class Prices {
      @Experiment('pricing', { trials: { cheap: 'cheap' }, select: fixed('cheap') })
      @Cache()
      price() {
        return Promise.resolve(0);
      }
      cheap() {
        return Promise.resolve(++loads);
      }
    }
    const app = await bootExperiments([Prices]);
    const prices = app.get(Prices);
    await prices.price();
    app.get(ExperimentRegistry).apply('pricing', 'file', { onError: 'throw' });

    // The trial has to show its shape again, so the first call is a miss.
    await expect(prices.price()).resolves.toBe(2);
    await expect(prices.price()).resolves.toBe(2);
  });
});

it.each([[undefined], ['text'], [{ id: 1 }], [[1, 2]]])(
  'a cached method that has returned an Observable gives %j as its one item',
  async (value) => {
    const run = await methodWith(Cache({ key: (key: string) => key }));
    await all(run('a', () => of(1)));
    const ask = () => all(run('b', () => value));

    expect([await ask(), await ask()]).toEqual([[value], [value]]);
  },
);

it('a cached Observable without a declared shape sees an eviction between the call and the subscription', async () => {
  let loads = 0;
  class Prices {
    @Cache()
    price() {
      return of(++loads);
    }
  }
  const app = await boot([Prices]);
  const prices = app.get(Prices);
  await all(prices.price());
  const stream = prices.price();
  await app.get(MethodCache).clear();

  expect(await all(stream)).toEqual([2]);
});
