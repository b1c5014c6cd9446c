import { jest } from '@jest/globals';
import { Injectable, Logger, Scope } from '@nestjs/common';
import {
  AccessDeniedError,
  Aspect,
  Authorize,
  createAspectDecorator,
  runWithContext,
  type Call,
} from 'nestjs-weft';
import { Experiment, ExperimentsModule, type ExperimentOptions } from 'nestjs-weft/experiments';
import { eachTrial, forceTrial } from 'nestjs-weft/testing';
import { concat, lastValueFrom, Observable, of, throwError, toArray } from 'rxjs';
import { boot, collect, compile } from '../../../../test/support/app.js';
import { bootExperiments, fixed } from '../../../../test/support/experiments.js';
import { shop } from '../../../../test/support/pricing.js';

beforeEach(() => void jest.spyOn(Logger.prototype, 'warn').mockImplementation(() => undefined));
afterEach(() => {
  jest.useRealTimers();
  jest.restoreAllMocks();
});

describe('a method', () => {
  test('runs the control without a select, and the selected trial with one', async () => {
    expect((await shop({})).price()).toBe('control');
    expect((await shop({ select: fixed('b') })).price()).toBe('b');
  });

  test('refuses a misspelt name in forceTrial, and warns once of any other unknown one', async () => {
    const prices = await shop({});
    expect(() => forceTrial('pricng', 'b', () => prices.price())).toThrow("Did you mean 'pricing'?");
    expect(forceTrial('checkout', 'b', () => [prices.price(), prices.price()])).toEqual([
      'control',
      'control',
    ]);
    expect(jest.mocked(Logger.prototype.warn).mock.calls).toEqual([
      [expect.stringContaining("names 'checkout'")],
    ]);
  });

  test('takes the settings of the module over its own, setting by setting', async () => {
    const { price, fail, ran } = await shop(
      { select: fixed('a'), onError: 'control' },
      { experiments: { pricing: { select: fixed('b') } } },
    );
    fail('b');
    price();
    expect(ran).toEqual(['b', 'control']);
  });

  test('can have a provider as a trial, and routes before init()', async () => {
    @Injectable()
    class Learned {
      #factor = 3;
      price(net: number) {
        return net * this.#factor;
      }
    }
    @Injectable()
    class Shop {
      @Experiment('pricing', { trials: { learned: Learned }, select: fixed('learned') })
      price(net: number) {
        return net;
      }
    }
    const app = await compile({ imports: [ExperimentsModule.forRoot()], providers: [Shop, Learned] });
    expect(app.get(Shop).price(2)).toBe(6);
  });

  test('goes by controlKey', async () => {
    const { experiments, price } = await shop({
      controlKey: 'old',
      select: { mode: 'split', weights: { old: 1 } },
    });
    expect(runWithContext({ identity: 'ann' }, price)).toBe('control');
    expect(experiments.list()[0]!.trials[0]).toMatchObject({ key: 'old', calls: 1 });
  });

  class Lacking {}
  @Injectable({ scope: Scope.REQUEST })
  class Scoped {
    price() {}
  }
  test.each<[ExperimentOptions, RegExp]>([
    [{ trials: { a: 'frist' } }, /Shop\.price.*'frist'.*Did you mean 'first'/],
    [{ select: fixed('c') }, /Shop\.price.*unknown trial 'c'/s],
    [{ onError: ['c'] }, /Shop\.price.*unknown trial 'c'/s],
    [{ select: { mode: 'stiky' } }, /Shop\.price.*Did you mean 'sticky'/s],
    [{ trials: { control: 'first' } }, /control's key/],
    [{ trials: { a: Lacking } }, /Lacking lacks price, which Shop\.price needs/],
    [{ trials: { a: Scoped } }, /Scoped is request-scoped/],
    [{ trials: { a: class Absent {} } }, /no provider is named Absent/],
    [{ trials: { a: undefined as never } }, /Shop\.price.*import cycle/s],
    [{ selct: {} } as never, /Shop\.price.*Did you mean 'select'/s],
  ])('stops the boot for %j', async (options, message) => {
    await expect(shop(options, {}, [Lacking, Scoped])).rejects.toThrow(message);
  });

  test('stops the boot for a misspelt name in the options, a trial of another shape, or no ExperimentsModule', async () => {
    await expect(shop({}, { experiments: { priceing: {} } })).rejects.toThrow("Did you mean 'pricing'");
    class Shop {
      @Experiment('pricing', { trials: { a: 'later' } })
      price(): number {
        return 1;
      }
      async later() {}
    }
    await expect(bootExperiments([Shop])).rejects.toThrow(
      /Shop\.price returns a value, but its trial later returns a promise/,
    );
    await expect(boot([Shop])).rejects.toThrow(/Shop\.price has @Experiment.*ExperimentsModule\.forRoot/);
  });
});

describe('onError', () => {
  test('falls back for each subscription to an Observable whose shape is not declared', async () => {
    class Feed {
      @Experiment('feed', { trials: { a: 'broken' }, select: fixed('a'), onError: 'control' })
      items() {
        return of('control');
      }
      broken() {
        return throwError(() => new Error('broken'));
      }
    }
    const items = (await bootExperiments([Feed])).get(Feed).items();
    expect([await lastValueFrom(items), await lastValueFrom(items)]).toEqual(['control', 'control']);
  });

  test.each([null, { getStatus: 404 }])('hands back a thrown %j as it is', async (thrown) => {
    const { price, failures } = await shop({ select: fixed('a') });
    failures.set('a', thrown);
    await expect((async () => price())()).rejects.toBe(thrown);
  });

  test.each<[ExperimentOptions['onError'], string[]]>([
    [undefined, ['b']],
    ['control', ['b', 'control']],
    ['any', ['b', 'a', 'control']],
    [
      ['control', 'b', 'a', 'control'],
      ['b', 'control', 'a'],
    ],
  ])('%j tries %j, and throws the last error itself', async (onError, order) => {
    const { price, fail, ran, failures } = await shop({ select: fixed('b'), onError });
    fail('a', 'b', 'control');
    await expect(Promise.resolve().then(price)).rejects.toBe(failures.get(order.at(-1)!));
    expect(ran).toEqual(order);
  });

  test('skips a killed trial', async () => {
    const { price, fail, experiments } = await shop({ select: fixed('b'), onError: 'any' });
    fail('b');
    await experiments.kill('pricing', 'a');
    expect(price()).toBe('control');
  });

  test('gives no trial a turn while the experiment is inactive', async () => {
    const { price, fail, ran } = await shop({ onError: 'any', activeWhen: () => false });
    fail('control');
    expect(price).toThrow('control');
    expect(ran).toEqual(['control']);
  });

  test("never moves on after a refusal, or the caller's abort", async () => {
    const { price, failures, fail, ran } = await shop({ select: fixed('b'), onError: 'any' });
    failures.set('b', new AccessDeniedError());
    expect(price).toThrow(AccessDeniedError);
    fail('b');
    expect(() => runWithContext({ signal: AbortSignal.abort() }, price)).toThrow('b');
    expect(ran).toEqual(['b', 'b']);
  });

  test('holds for promises and streams, but not once a stream has emitted', async () => {
    const options = (trial: string) => ({
      trials: { a: trial },
      select: fixed('a'),
      onError: 'control' as const,
    });
    class Feeds {
      @Experiment('one', options('brokenPromise'))
      async promise() {
        return 'control';
      }
      async brokenPromise() {
        throw new Error('broken');
      }
      @Experiment('two', options('brokenObservable'))
      observable(_: string[]): Observable<string> {
        return of('control');
      }
      brokenObservable(items: string[]) {
        return concat(
          of(...items),
          throwError(() => new Error('broken')),
        );
      }
      @Experiment('three', options('brokenIterable'))
      async *iterable(_: string[]) {
        yield 'control';
      }
      async *brokenIterable(items: string[]) {
        yield* items;
        throw new Error('broken');
      }
    }
    const feeds = (await bootExperiments([Feeds])).get(Feeds);
    expect(await feeds.promise()).toBe('control');
    expect(await lastValueFrom(feeds.observable([]).pipe(toArray()))).toEqual(['control']);
    expect(await collect(feeds.iterable([]))).toEqual(['control']);
    await expect(lastValueFrom(feeds.observable(['a']))).rejects.toThrow('broken');
    await expect(collect(feeds.iterable(['a']))).rejects.toThrow('broken');
  });
});

describe('kill and revive', () => {
  test('act at once, also within a request that has decided', async () => {
    const { price, experiments } = await shop({ select: fixed('a') });
    await runWithContext({ identity: 'ann' }, async () => {
      const seen = [price()];
      for (const step of [
        () => experiments.kill('pricing', 'a'),
        () => experiments.revive('pricing', 'a'),
        () => experiments.kill('pricing'),
        () => experiments.revive('pricing', 'b'),
        () => experiments.revive('pricing'),
      ]) {
        await step();
        seen.push(price());
      }
      expect(seen).toEqual(['a', 'control', 'a', 'control', 'control', 'a']);
    });
  });

  test('refuse what they cannot do', async () => {
    const { experiments } = await shop({});
    await expect(experiments.kill('pricng')).rejects.toThrow("Did you mean 'pricing'");
    await expect(experiments.kill('pricing', 'c')).rejects.toThrow("no trial 'c'");
    await expect(experiments.kill('pricing', 'control')).rejects.toThrow('is the control');
  });
});

describe('a shared experiment', () => {
  function pair(first: ExperimentOptions, second: ExperimentOptions) {
    class Pair {
      @Experiment('shared', { trials: { a: 'broken' }, ...first })
      read() {
        return 'control';
      }
      @Experiment('shared', { trials: { a: 'broken' }, ...second })
      write() {
        return 'control';
      }
      broken() {
        throw new Error('a');
      }
    }
    return bootExperiments([Pair]).then((app) => app.get(Pair));
  }

  test('switches its members together, each with its own onError', async () => {
    const both = await pair({ select: fixed('a'), onError: 'control' }, {});
    expect(both.read()).toBe('control');
    expect(() => both.write()).toThrow('a');
  });

  test('stops the boot where they disagree', async () => {
    await expect(pair({ select: fixed('a') }, { select: { mode: 'sticky' } })).rejects.toThrow(
      /Pair\.read and Pair\.write.*on select/,
    );
    await expect(pair({}, { trials: { b: 'broken' } })).rejects.toThrow(/disagree on the trials/);
  });
});

test('aspects around attempts see the experiment and each trial', async () => {
  const seen: string[] = [];
  const Seen = createAspectDecorator<{ tag: string }>('seen');
  @Aspect(Seen)
  class SeenAspect {
    advise({ tag }: { tag: string }) {
      return { before: (call: Call) => seen.push(`${tag} ${call.experiment}/${call.trial}`) };
    }
  }
  const own = { select: fixed('a'), onError: 'control' as const, aspects: [Seen({ tag: 'own' })] };
  const { price, fail } = await shop(own, { aspects: [Seen({ tag: 'all' })] }, [SeenAspect]);
  fail('a');
  price();
  expect(seen).toEqual(['all pricing/a', 'own pricing/a', 'all pricing/control', 'own pricing/control']);
});

test('@Authorize guards every trial, in any written order', async () => {
  class Shop {
    @Experiment('pricing', { trials: { a: 'trial' }, select: fixed('a') })
    @Authorize('admin')
    price() {}
    trial() {}
  }
  const app = await bootExperiments([Shop]);
  expect(() => runWithContext({ principal: { id: 'ann' } }, () => app.get(Shop).price())).toThrow(
    AccessDeniedError,
  );
});

describe('the testing kit', () => {
  test('forces a trial for one test and not for its neighbours', async () => {
    const { price } = await shop({ select: fixed('a'), activeWhen: () => false });
    const later = () => Promise.resolve().then(price);
    expect(
      await Promise.all([forceTrial('pricing', 'b', later), forceTrial('pricing', 'a', later), later()]),
    ).toEqual(['b', 'a', 'control']);
    expect(() => forceTrial('pricing', 'c', price)).toThrow("'c', which is no trial");
  });

  test('runs a test for each trial', async () => {
    const { app, price } = await shop({});
    expect(await eachTrial(app, 'pricing', price)).toEqual({ control: 'control', a: 'a', b: 'b' });
  });
});
