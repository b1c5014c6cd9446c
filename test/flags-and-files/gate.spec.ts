import { setImmediate as tick } from 'node:timers/promises';
import { jest } from '@jest/globals';
import { Controller, Get, Injectable } from '@nestjs/common';
import { InMemoryProvider, OpenFeature } from '@openfeature/server-sdk';
import { Keyv } from 'keyv';
import {
  AopEvents,
  AspectOrder,
  Cache,
  CachePut,
  Fallback,
  Idempotent,
  Retry,
  type CacheOptions,
} from 'nestjs-weft';
import {
  ExperimentsModule,
  FeatureDisabledError,
  FeatureFilter,
  FeatureGate,
  type ExperimentsModuleOptions,
  type FilterContext,
} from 'nestjs-weft/experiments';
import { lastValueFrom, Observable, of } from 'rxjs';
import { serve } from '../context/support.js';
import { boot, collect } from '../support/app.js';
import { as, warnings, withFakeTimeAndWarnings } from '../support/cache.js';
import { remoteRecords } from '../support/exclusion.js';
import { bootExperiments } from '../support/experiments.js';

let members: string[];
let isBroken: boolean;

@FeatureFilter('Members')
@Injectable()
class Members {
  evaluate(_: unknown, { userId }: FilterContext) {
    if (isBroken) throw new Error('no list');
    return members.includes(userId!);
  }
}

const flags = {
  feature_management: {
    feature_flags: [
      { id: 'beta', enabled: true, conditions: { client_filters: [{ name: 'Members' }] } },
      { id: 'on', enabled: true },
      { id: 'off', enabled: false },
    ],
  },
};

const remoteFlag = { variants: { on: true, off: false }, defaultVariant: 'off', disabled: false };
const provider = () =>
  new InMemoryProvider({
    beta: {
      ...remoteFlag,
      contextEvaluator: ({ targetingKey }) => {
        if (isBroken) throw new Error('no list');
        return members.includes(targetingKey!) ? 'on' : 'off';
      },
    },
    on: { ...remoteFlag, defaultVariant: 'on' },
    off: remoteFlag,
  });

const SOURCES: Record<string, () => Promise<ExperimentsModuleOptions>> = {
  'our flags': async () => ({ flags }),
  OpenFeature: async () => {
    await OpenFeature.setProviderAndWait('gates', provider());
    return { openFeature: OpenFeature.getClient('gates') };
  },
};

beforeEach(() => {
  members = ['ann'];
  isBroken = false;
});
afterEach(() => OpenFeature.clearProviders());

const outcome = (id: string, call: () => Promise<unknown>) =>
  as(id, call).catch((error) => (error instanceof FeatureDisabledError ? 404 : String(error)));

describe.each(Object.entries(SOURCES))('@FeatureGate on %s', (_, source) => {
  withFakeTimeAndWarnings();
  const start = async <Instance>(type: new () => Instance, aop?: object) =>
    (await bootExperiments([type, Members], await source(), aop)).get(type);

  it('goes by the caller, by all and any, and by the class as well as the method', async () => {
    @FeatureGate('beta')
    class Shop {
      @FeatureGate({ all: ['on'], any: ['off', 'on'] }) async open() {
        return 'in';
      }
      @FeatureGate({ all: ['on', 'off'], any: ['on'] }) async notAll() {}
      @FeatureGate({ all: ['on'], any: ['off'] }) async notAny() {}
    }
    const shop = await start(Shop);
    expect(await outcome('ann', () => shop.open())).toBe('in');
    expect(await outcome('bob', () => shop.open())).toBe(404);
    expect(await outcome('ann', () => shop.notAll())).toBe(404);
    expect(await outcome('ann', () => shop.notAny())).toBe(404);
  });

  it.each(['memory', 'a shared store'])('is asked again for a replay from %s', async (kind) => {
    let runs = 0;
    const once = () => Idempotent({ key: (key: any) => key, shared: true });
    class Shop {
      @FeatureGate('beta') async offer() {
        return 'secret';
      }
      @Cache({ shared: true }) async cachedOffer() {
        return this.offer();
      }
      @once() async order(_key: string) {
        runs++;
        return this.cachedOffer();
      }
      @once() async outer(_key: string) {
        return this.order('a');
      }
      @Cache({ shared: true }) async page() {
        return this.order('a');
      }
      @once() async *list(_key: string) {
        yield await this.offer();
      }
    }
    members = ['ann', 'cy'];
    const shop = await start(
      Shop,
      kind === 'memory' ? {} : { idempotency: { store: remoteRecords().store } },
    );
    const refused = expect.stringContaining('IdempotencyResultUnavailableError');
    const calls = [
      () => shop.order('a'),
      () => shop.order('over a cache hit'),
      () => shop.outer('b'),
      () => shop.page(),
      async () => (await collect(shop.list('c')))[0],
    ];
    for (const call of calls) {
      const seen = [];
      for (const user of ['ann', 'bob', 'cy']) seen.push(await outcome(user, call));
      expect(seen).toEqual(['secret', refused, 'secret']);
    }
    const racing = ['ann', 'bob', 'cy'].map((user) => outcome(user, () => shop.order('d')));
    expect(await Promise.all(racing)).toEqual(['secret', refused, 'secret']);
    expect(runs).toBe(3);
  });

  it("answers with otherwise, in the method's shape", async () => {
    class Shop {
      private readonly word = 'old';
      @FeatureGate('off', { otherwise: 'old' }) async find(_id: number): Promise<string> {
        return 'new';
      }
      @FeatureGate({ all: ['off'], otherwise: () => 'old' }) watch(): Observable<string> {
        return of('new');
      }
      @FeatureGate({ all: ['off'], otherwise: () => 'old' }) async *list() {
        yield 'new';
      }
      old(error: FeatureDisabledError, id: number) {
        return `${this.word} ${id} ${error.getStatus()}`;
      }
    }
    const shop = await start(Shop);
    expect(await shop.find(7)).toBe('old 7 404');
    expect(await lastValueFrom(shop.watch())).toBe('old');
    expect(await collect(shop.list())).toEqual(['old']);
  });

  it('is closed when the source fails or lacks the flag, and says why', async () => {
    class Shop {
      @FeatureGate('beta') async find() {}
      @FeatureGate('betta') async misspelt() {}
    }
    const shop = await start(Shop);
    isBroken = true;
    expect(await outcome('ann', () => shop.find())).toBe(404);
    expect(await outcome('ann', () => shop.misspelt())).toBe(404);
    expect(warnings()).toContainEqual(expect.stringMatching(/"beta" could not be read.*no list/));
    expect(warnings()).toContainEqual(expect.stringMatching(/Shop.misspelt names "betta", which is no flag/));
  });

  it('is hidden by no fallback, and not retried', async () => {
    let calls = 0;
    class Shop {
      @Fallback(() => 'spare') @Retry({ delay: 0 }) async outer() {
        calls++;
        return this.inner();
      }
      @Fallback(() => 'spare') @FeatureGate('off') async inner() {}
    }
    const shop = await start(Shop);
    expect([await outcome('ann', () => shop.outer()), calls]).toEqual([404, 1]);
  });

  const CACHES: Record<string, CacheOptions & { order?: number }> = {
    plain: {},
    shared: { shared: true },
    stale: { shared: true, ttl: 1, staleWhileRevalidate: '1h', staleIfError: '1h' },
    'ranked outside': { shared: true, order: AspectOrder.FeatureGate - 1 },
  };

  it.each(Object.entries(CACHES))('shows an outsider nothing from a %s cache', async (_name, options) => {
    class Shop {
      @Cache({ shared: true }) async farAround() {
        return this.around();
      }
      @Cache(options) async around() {
        await tick();
        return this.gated();
      }
      @Cache(options) @FeatureGate('beta', { otherwise: () => 'old' }) async gated() {
        await tick();
        return 'new';
      }
    }
    const cache = { store: new Keyv() };
    const [here, there] = [await start(Shop, { cache }), await start(Shop, { cache })];
    for (const method of ['gated', 'around', 'farAround'] as const) {
      const ask = (id: string, shop = here) => outcome(id, () => shop[method]());
      members = ['ann'];
      expect(await Promise.all([ask('ann'), ask('bob'), ask('ann')])).toEqual(['new', 'old', 'new']);
      for (const age of [0, 10]) {
        expect(await ask('ann')).toBe('new');
        jest.advanceTimersByTime(age);
        expect([method, await ask('bob', there), await ask('bob')]).toEqual([method, 'old', 'old']);
      }
      expect(await ask('ann')).toBe('new');
      members = [];
      expect([method, await ask('ann')]).toEqual([method, 'old']);
    }
  });

  it("is seen by a shared load that gets its value from another load's batch", async () => {
    class Shop {
      private batch: Promise<string> | undefined;
      @Cache({ shared: true }) async find(_id: number) {
        return (this.batch ??= tick().then(() => ((this.batch = undefined), this.gated())));
      }
      @FeatureGate('beta') async gated() {
        return 'new';
      }
    }
    const shop = await start(Shop);
    expect(await outcome('ann', () => Promise.all([shop.find(1), shop.find(2)]))).toEqual(['new', 'new']);
    expect(await outcome('bob', () => shop.find(2))).toBe(404);
  });

  it('lets its own @CachePut write only for a reader with the same gate', async () => {
    class Shop {
      @Cache({ name: 'open', shared: true }) async open() {
        return 'old';
      }
      @FeatureGate('beta') @Cache({ name: 'gated', shared: true }) async gated() {
        return 'old';
      }
      @FeatureGate('beta') @CachePut({ name: 'open' }) async writeOpen() {
        return 'new';
      }
      @FeatureGate('beta') @CachePut({ name: 'gated' }) async writeGated() {
        return 'new';
      }
    }
    const shop = await start(Shop);
    await outcome('ann', () => Promise.all([shop.writeOpen(), shop.writeGated()]));
    expect(await outcome('bob', () => shop.open())).toBe('old');
    expect(await outcome('ann', () => shop.gated())).toBe('new');
  });

  it("is asked for a replay through a method that shares the gated one's keys", async () => {
    const once = () => Idempotent({ name: 'order', key: () => 'k', shared: true });
    class Shop {
      @FeatureGate('beta') @once() async gated() {
        return 'new';
      }
      @once() async open() {
        return 'old';
      }
    }
    const shop = await start(Shop);
    for (const call of [() => shop.gated(), () => shop.gated(), () => shop.open()])
      expect(await outcome('ann', call)).toBe('new');
    expect(await outcome('bob', () => shop.open())).toContain('IdempotencyResultUnavailableError');
  });

  it('lets no @CachePut around it hand its result on', async () => {
    class Shop {
      @Cache({ name: 'page', shared: true }) async read() {
        return this.gated();
      }
      @CachePut({ name: 'page' }) async write() {
        await tick();
        return this.gated();
      }
      @FeatureGate('beta') async gated() {
        return 'new';
      }
    }
    const shop = await start(Shop);
    expect(await outcome('ann', () => shop.write())).toBe('new');
    expect(await outcome('bob', () => shop.read())).toBe(404);
  });
});

describe('@FeatureGate', () => {
  withFakeTimeAndWarnings();

  class Shop {
    @FeatureGate('beta') async find() {
      return 'new';
    }
    @FeatureGate('beta') now(): string {
      return 'new';
    }
  }

  it('keeps a cache around it useful with our flags', async () => {
    let loads = 0;
    class Page extends Shop {
      @Cache({ shared: true }) async render() {
        return [this.now(), ++loads];
      }
    }
    members = ['ann', 'amy'];
    const page = (await bootExperiments([Page, Members], { flags })).get(Page);
    for (const id of members) expect(await outcome(id, () => page.render())).toEqual(['new', 1]);
  });

  it('names a misspelt flag at boot, and reports each refusal as an event', async () => {
    class Typo {
      @FeatureGate('bata') find(): string {
        return 'new';
      }
    }
    const app = await bootExperiments([Typo, Members], { flags });
    expect(warnings()).toEqual([expect.stringMatching(/Typo.find names "bata".*Did you mean 'beta'/)]);
    const events: unknown[] = [];
    app.get(AopEvents).subscribe((event) => events.push(event));
    expect(() => app.get(Typo).find()).toThrow(FeatureDisabledError);
    expect(events).toEqual([{ type: 'rejected', by: 'featureGate', method: 'Typo.find' }]);
  });

  it("asks OpenFeature's default provider once there is one, which a synchronous method cannot do", async () => {
    const shop = (await bootExperiments([Shop])).get(Shop);
    expect(() => as('ann', () => shop.now())).toThrow(FeatureDisabledError);
    await OpenFeature.setProviderAndWait(provider());
    expect(await outcome('ann', () => shop.find())).toBe('new');
    expect(() => as('ann', () => shop.now())).toThrow(/Shop.now: @FeatureGate.* has to wait/);
  });

  it('is closed when OpenFeature does not answer within selectTimeout', async () => {
    const silent = Object.assign(provider(), { resolveBooleanEvaluation: () => new Promise(() => {}) });
    await OpenFeature.setProviderAndWait(silent);
    const shop = (await bootExperiments([Shop], { selectTimeout: 50 })).get(Shop);
    const answer = outcome('ann', () => shop.find());
    await jest.advanceTimersByTimeAsync(50);
    expect(await answer).toBe(404);
  });

  it('stops the boot for a mistake in the set-up', async () => {
    const having = (...args: unknown[]) => {
      class Bad {
        @((FeatureGate as any)(...args)) find(): string {
          return '';
        }
      }
      return bootExperiments([Bad]);
    };
    await expect(having({})).rejects.toThrow(/name a flag/);
    await expect(having(undefined)).rejects.toThrow(/all is undefined/);
    await expect(having({ any: [] })).rejects.toThrow(/at least one flag/);
    await expect(having('a', 'b')).rejects.toThrow(/expected a list of flags/);
    await expect(having('a', { otherwise: 'gone' })).rejects.toThrow(/@FeatureGate on Bad.find names 'gone'/);
    await expect(having('a', { otherwise: async () => '' })).rejects.toThrow(/async otherwise has to wait/);
    await expect(boot([Shop])).rejects.toThrow(/Import ExperimentsModule/);
  });
});

it('a closed route answers 404, and names neither the flag nor the method', async () => {
  @Controller()
  class Shop {
    @Get() @FeatureGate('off') find() {}
  }
  const metadata = {
    imports: [ExperimentsModule.forRoot({ flags })],
    controllers: [Shop],
    providers: [Members],
  };
  const response = await fetch((await serve('express', metadata)).url);
  expect([response.status, await response.json()]).toEqual([
    404,
    { statusCode: 404, message: 'Not Found', errorCode: 'NOT_FOUND' },
  ]);
});
