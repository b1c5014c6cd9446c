import { jest } from '@jest/globals';
import { Controller, Get, Injectable, Logger } from '@nestjs/common';
import { currentContext, Returns, runWithContext } from 'nestjs-weft';
import {
  Experiment,
  ExperimentsModule,
  SelectionMode,
  type ExperimentOptions,
  type SelectionContext,
} from 'nestjs-weft/experiments';
import request from 'supertest';
import { closeLater, compile } from '../../../../test/support/app.js';
import { bootExperiments, fixed } from '../../../../test/support/experiments.js';
import { shop } from '../../../../test/support/pricing.js';

beforeEach(() => void jest.spyOn(Logger.prototype, 'warn').mockImplementation(() => undefined));
afterEach(() => {
  jest.useRealTimers();
  jest.restoreAllMocks();
});

describe('who may enter', () => {
  test('activeFrom is inclusive and activeUntil is not', async () => {
    const { price } = await shop({ select: fixed('a'), activeFrom: '2030-01-01', activeUntil: '2030-02-01' });
    const at = (time: string) => (jest.useFakeTimers({ now: new Date(time) }), price());
    expect(['2029-12-31T23:59:59Z', '2030-01-01T00:00Z', '2030-02-01T00:00Z'].map(at)).toEqual([
      'control',
      'a',
      'control',
    ]);
  });

  test('activeWhen is a function or a provider, and an audience is a query', async () => {
    @Injectable()
    class OnlyAcme {
      isActive({ tenant }: { tenant?: string }) {
        return tenant === 'acme';
      }
    }
    const rules: ExperimentOptions[] = [
      { activeWhen: ({ tenant }) => tenant === 'acme' },
      { activeWhen: OnlyAcme },
      { audience: { seats: { $gte: 10 } } },
    ];
    for (const rule of rules) {
      const { price } = await shop({ select: fixed('a'), ...rule }, {}, [OnlyAcme]);
      expect(runWithContext({ tenant: 'acme', attributes: { seats: 10 } }, price)).toBe('a');
      expect(runWithContext({ tenant: 'other', attributes: { seats: 9 } }, price)).toBe('control');
    }
  });
});

describe('a mode of your own', () => {
  function modeOf(select: (settings: any, context: SelectionContext) => any) {
    @SelectionMode('mine')
    class Mine {
      select(settings: any, context: SelectionContext) {
        return select(settings, context);
      }
    }
    return Mine;
  }
  const mine = (select: Parameters<typeof modeOf>[0]) =>
    shop({ select: { mode: 'Mine', pick: 'b' } }, {}, [modeOf(select)]);

  test('gets its settings and the context', async () => {
    const select = jest.fn((settings: any, _: SelectionContext) => settings.pick);
    expect(runWithContext({ identity: 'ann' }, (await mine(select)).price)).toBe('b');
    expect(select.mock.calls[0]![1]).toMatchObject({
      identity: 'ann',
      experiment: 'pricing',
      trials: ['control', 'a', 'b'],
    });
  });

  test('means the control when it fails or gives an unknown key, and a failure shows in the status', async () => {
    expect((await mine(() => 'c')).price()).toBe('control');
    const { price, experiments } = await mine(() => {
      throw new Error('down');
    });
    expect(price()).toBe('control');
    expect(experiments.list()[0]!.problems).toEqual([expect.stringContaining('select')]);
  });

  test('is asked once in a request, but a call before there is an identity fixes nothing', async () => {
    const answers = ['control', 'a', 'b'];
    const { price } = await mine(() => answers.shift());
    const principal = { id: undefined as unknown as string };
    const seen = runWithContext({ principal }, () => {
      const early = price();
      principal.id = 'ann';
      return [early, price(), price(), runWithContext({ signal: new AbortController().signal }, price)];
    });
    expect(seen).toEqual(['control', 'a', 'a', 'a']);
    expect(runWithContext({ principal }, price)).toBe('b');
  });

  @SelectionMode('remote')
  class Remote {
    asked = 0;
    async select({ hang }: any) {
      this.asked++;
      return hang ? new Promise<string>(() => undefined) : 'a';
    }
  }

  test('may wait for an async method, once for concurrent calls and no longer than selectTimeout', async () => {
    class Shop {
      @Experiment('quick', { trials: { a: 'trial' }, select: { mode: 'remote' } })
      async quick() {
        return 'control';
      }
      @Experiment('slow', { trials: { a: 'trial' }, select: { mode: 'remote', hang: true } })
      async slow() {
        return 'control';
      }
      trial() {
        return currentContext().identity;
      }
    }
    const app = await bootExperiments([Shop, Remote], { selectTimeout: '50ms' });
    const both = runWithContext({ identity: 'ann' }, () =>
      Promise.all([app.get(Shop).quick(), app.get(Shop).quick()]),
    );
    expect(await both).toEqual(['ann', 'ann']);
    expect(app.get(Remote).asked).toBe(1);
    jest.useFakeTimers();
    const slow = app.get(Shop).slow();
    await jest.advanceTimersByTimeAsync(50);
    expect(await slow).toBe('control');
  });

  test('that waits is refused for a synchronous method, unless the experiment is decided early', async () => {
    const options = { select: { mode: 'remote' } };
    await expect(shop(options, {}, [Remote])).rejects.toThrow(/Shop\.price is synchronous.*decideEarly/);
    const { price, experiments } = await shop(options, { decideEarly: ['pricing'] }, [Remote]);
    expect(price()).toBe('control');
    expect(await runWithContext({}, () => experiments.decide().then(price))).toBe('a');
  });

  test('is decided before the handler of a request with decideEarly', async () => {
    @Controller()
    class Prices {
      @Get()
      @Experiment('pricing', { trials: { a: 'trial' }, select: { mode: 'remote' } })
      @Returns('value')
      price() {
        return 'control';
      }
      trial() {
        return 'a';
      }
    }
    const module = await compile({
      imports: [ExperimentsModule.forRoot({ decideEarly: ['pricing'] })],
      controllers: [Prices],
      providers: [Remote],
    });
    const server = await closeLater(module.createNestApplication()).listen(0, '127.0.0.1');
    await request(server).get('/').expect('a');
  });
});
