import { EventEmitter } from 'node:events';
import { setImmediate as tick } from 'node:timers/promises';
import { inspect } from 'node:util';
import { jest } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { Keyv } from 'keyv';
import {
  AopEvents,
  Bulkhead,
  Cache,
  CircuitBreaker,
  CircuitBreakers,
  CircuitOpenError,
  currentSignal,
  Fallback,
  Idempotent,
  Lock,
  MemoryLockStore,
  Retry,
  Returns,
  TimeLimit,
  TimeLimitError,
  Weaver,
  type AopModuleOptions,
} from 'nestjs-weft';
import { AopHealth } from 'nestjs-weft/toolkit';
import { defer, lastValueFrom, of } from 'rxjs';
import { recordLog } from '../context/support.js';
import { boot, collect } from '../support/app.js';

const down = () => Promise.reject(new Error('down'));
const retry = () => Retry({ delay: 0 });

function failingOnce<Value>(value: Value) {
  let calls = 0;
  return () => {
    if (++calls === 1) throw new Error('down');
    return value;
  };
}

async function start(options?: AopModuleOptions) {
  const app = await boot([], options);
  return { app, weaver: app.get(Weaver), breakers: app.get(CircuitBreakers) };
}

describe('Weaver.policy()', () => {
  it("gives a lock's store only keys that survive as text in a database", async () => {
    const store = new MemoryLockStore();
    const acquire = jest.spyOn(store, 'acquire');
    const { weaver } = await start({ locks: { store } });
    const policy = weaver.policy('stock', [Lock({ key: (key: any) => key })]);
    for (const key of ['a\0', '\ud800', '\ud801', ['a\0'], '\u{1f375}'])
      await policy.run(async (_) => 0, key);
    const keys = acquire.mock.calls.map(([key]) => Buffer.from(key).toString());
    expect(new Set(keys).size).toBe(5);
    expect(keys.join()).not.toContain('\0');
    expect(keys[4]).toBe('"stock.run":=\u{1f375}');
  });

  it.each([undefined, 'bank'])(
    'keeps the breaker named %s when each has its own failureOnResult',
    async (name) => {
      const { weaver, breakers } = await start();
      const call = () => {
        const breaker = CircuitBreaker({
          ...(name && { name }),
          consecutiveFailures: 2,
          failureOnResult: (status) => status === 503,
        });
        return weaver.policy('each request', [breaker]).run(async () => 503);
      };
      expect([await call(), await call()]).toEqual([503, 503]);
      await expect(call()).rejects.toBeInstanceOf(CircuitOpenError);
      expect(breakers.list()).toHaveLength(1);
    },
  );

  it('runs a function under the aspects in their usual order, with presets and events', async () => {
    const { app, weaver } = await start({ presets: { fast: { retry: { attempts: 2, delay: 0 } } } });
    const events: unknown[] = [];
    app.get(AopEvents).subscribe(({ type, method }) => events.push(`${type} ${method}`));
    const carrier = weaver.policy('carrier', [TimeLimit(5), Retry({ preset: 'fast' })]);
    const signals: AbortSignal[] = [];
    const hang = () => new Promise(() => signals.push(currentSignal()!));
    await expect(carrier.run(hang)).rejects.toBeInstanceOf(TimeLimitError);
    expect(signals.map(({ aborted }) => aborted)).toEqual([true, true]);
    expect(events).toContain('retried carrier.run');
    expect(weaver.describe()).toEqual([{ method: 'carrier.run', aspects: ['retry', 'timeLimit'] }]);
  });

  it('always answers with a promise, unless it is made for streams', async () => {
    const { weaver } = await start();
    const policy = weaver.policy('plain', []);
    await expect(policy.run((a: number, b: number) => a + b, 1, 2)).resolves.toBe(3);
    await expect(policy.run(() => undefined)).resolves.toBeUndefined();
    await expect(policy.run(failingOnce(1))).rejects.toThrow('down');
    await expect(policy.run(() => of(1))).rejects.toThrow("{ returns: 'observable' }");
    await expect(policy.run(Promise.resolve() as never)).rejects.toThrow(/needs a function/);
    const flaky = failingOnce(of(1));
    const observed = weaver.policy('rx', [retry()], { returns: 'observable' }).run(() => defer(flaky));
    expect(await lastValueFrom(observed)).toBe(1);
    const item = failingOnce(1);
    const pages = weaver.policy('pages', [retry()], { returns: 'iterable' });
    expect(
      await collect(
        pages.run(async function* () {
          yield item();
        }),
      ),
    ).toEqual([1]);
  });

  it('can be made in a constructor, and shares a named breaker and health with decorators', async () => {
    const breaker = () => CircuitBreaker({ name: 'bank', consecutiveFailures: 1 });
    @Injectable()
    class Bank {
      readonly policy;
      constructor(weaver: Weaver) {
        this.policy = weaver.policy('transfers', [breaker()]);
      }
      @breaker() async balance() {}
    }
    const app = await boot([Bank]);
    await expect(app.get(Bank).policy.run(down)).rejects.toThrow('down');
    await expect(app.get(Bank).balance()).rejects.toBeInstanceOf(CircuitOpenError);
    expect(JSON.stringify(app.get(AopHealth).collect())).toMatch(/degraded.*bank/);
  });

  it('refuses bad options when it is made, or at boot', async () => {
    const { weaver } = await start();
    expect(() => weaver.policy('a', [Retry({ attempts: -1 })])).toThrow(/@Retry on a.run has bad options/);
    expect(() => weaver.policy('a', [Retry as never])).toThrow(/expected a called aspect/);
    expect(() => weaver.policy('', [])).toThrow(/name/);
    expect(weaver.describe()).toEqual([]);
    const useFactory = (early: Weaver) => early.policy('b', [Retry({ preset: 'none' })]);
    await expect(boot([{ provide: 'b', inject: [Weaver], useFactory }])).rejects.toThrow(/preset 'none'/);
  });

  it('keeps its breaker, its own callbacks and a bounded size when it is made again and again', async () => {
    const { weaver, breakers } = await start();
    const make = (id: number) =>
      weaver.policy('carrier', [
        Fallback((error) => `${id} ${error.name}`),
        CircuitBreaker({ consecutiveFailures: 20 }),
        TimeLimit(1000 + id),
      ]);
    const first = make(0);
    for (let id = 1; id <= 20; id++) expect(await make(id).run(down)).toBe(`${id} Error`);
    for (let id = 21; id < 200; id++) expect(await make(id).run(down)).toBe(`${id} CircuitOpenError`);
    expect(await first.run(down)).toBe('0 CircuitOpenError');
    expect(weaver.describe()).toHaveLength(1);
    expect(breakers.list()).toHaveLength(1);
    expect(breakers.list()[0]!.methods.length).toBeLessThanOrEqual(8);
  });

  it('keeps its locks and its idempotency keys when it is made again', async () => {
    const { weaver } = await start();
    let total = 0;
    const add = (id: number) =>
      weaver.policy('ledger', [Idempotent({ key: (key: number) => key }), Lock()]).run(async (_id) => {
        const before = total;
        await tick();
        return (total = before + 1);
      }, id);
    const totals = Array.from({ length: 20 }, (_, index) => index + 1);
    for (let round = 0; round < 2; round++) expect(await Promise.all(totals.map(add))).toEqual(totals);
  });

  it('is forgotten once every holder has released it, or 10,000 others have come', async () => {
    const { weaver, breakers } = await start();
    const [one, two] = [1, 2].map(() => weaver.policy('carrier', [CircuitBreaker()]));
    weaver.release(one!);
    expect(breakers.list()).toHaveLength(1);
    weaver.release(two!);
    expect([breakers.list(), weaver.describe(), await two!.run(() => 1)]).toEqual([[], [], 1]);
    const log = recordLog();
    for (let id = 0; id < 10_005; id++) weaver.policy(`user-${id}`, []);
    expect(weaver.describe()).toHaveLength(10_000);
    expect(log).toEqual([expect.stringContaining('"user-0.run", was released')]);
  });

  it.each([[{}], [{ cache: { store: new Keyv() } }]])(
    'never mixes two functions in a cache: %#',
    async (options) => {
      const { weaver } = await start(options);
      const log = recordLog();
      const key = () => 'same';
      const make = () => weaver.policy('lookups', [Cache({ key })]);
      const [user, order] = ['user', 'order'].map((kind) => jest.fn(async () => kind));
      for (let round = 0; round < 2; round++)
        expect(await Promise.all([make().run(user!), make().run(order!)])).toEqual(['user', 'order']);
      expect([user!.mock.calls.length, order!.mock.calls.length]).toEqual([1, 1]);
      for (let id = 0; id < 60; id++) expect(await make().run(async () => id)).toBe(id);
      expect(log).toEqual([expect.stringContaining('gets a new function at each call')]);
    },
  );
});

class Charges {
  #calls = 0;
  constructor(private readonly account: string) {}
  retrieve(id: string) {
    return Promise.resolve(`${this.account} ${id} ${++this.#calls}`);
  }
  create() {
    return ++this.#calls % 2 === 1 ? down() : Promise.resolve('made');
  }
}

class Sdk extends EventEmitter {
  #account: string;
  #refunds: Charges;
  readonly charges: Charges;
  readonly settings = new Map([['region', 'eu']]);
  calls = 0;

  constructor(account = 'acme') {
    super();
    this.#account = account;
    this.charges = new Charges(account);
    this.#refunds = new Charges(`${account} refund`);
  }
  get account() {
    return this.#account;
  }
  set account(account: string) {
    this.#account = account;
  }
  get refunds() {
    return this.#refunds;
  }
  async getBalance() {
    return `${this.#account} ${++this.calls}`;
  }
  getRate = async () => ++this.calls;
  use(account: string) {
    this.#account = account;
    return this;
  }
  async connect() {
    return this;
  }
  list() {
    return Object.assign(Promise.resolve([]), { pages: () => this.#account });
  }
}

describe('Weaver.proxy()', () => {
  it('advises the selected methods, and leaves the class and the object bare', async () => {
    const { weaver } = await start();
    const before = Object.getOwnPropertyDescriptors(Sdk.prototype);
    const sdk = new Sdk();
    const client: Sdk = weaver.proxy(sdk, { 'get*': [Cache(), retry()] });
    const { getBalance } = client;
    const balances = [await client.getBalance(), await getBalance(), await client.getBalance.call(client)];
    expect(balances).toEqual(['acme 1', 'acme 1', 'acme 1']);
    expect([await client.getRate(), await client.getRate(), await sdk.getBalance()]).toEqual([
      2,
      2,
      'acme 3',
    ]);
    expect(Object.getOwnPropertyDescriptors(Sdk.prototype)).toEqual(before);
    expect(weaver.describe()).toEqual([
      { method: 'Sdk.getRate', aspects: ['cache', 'retry'] },
      { method: 'Sdk.getBalance', aspects: ['cache', 'retry'] },
    ]);
  });

  it('behaves as the object: private fields, accessors, fluent calls and special promises', async () => {
    const sdk = new Sdk();
    const client = (await start()).weaver.proxy(sdk, { 'get*': [Cache()], '*.create': [retry()] });
    client.account = 'other';
    expect([client.account, sdk.account, client.list().pages()]).toEqual(['other', 'other', 'other']);
    expect(client.use('third')).toBe(client);
    expect(client.on('event', () => {})).toBe(client);
    expect(await client.connect()).toBe(client);
    expect(client.settings).toBe(sdk.settings);
    expect(client.getBalance).toBe(client.getBalance);
    expect([client instanceof Sdk, client.constructor, Object.keys(client)]).toEqual([
      true,
      Sdk,
      Object.keys(sdk),
    ]);
    expect(inspect(client)).toBe(inspect(sdk));
  });

  it('reaches nested resources, also behind a getter, and keeps objects apart in a cache', async () => {
    const { weaver } = await start({ cache: { store: new Keyv() } });
    const rules = () => ({ '*.retrieve': [Cache()], 'charges.create': [retry()] });
    const [acme, other] = ['acme', 'other'].map((account) => weaver.proxy(new Sdk(account), rules()));
    for (let round = 0; round < 2; round++) {
      const resources = [acme!.charges, acme!.refunds, other!.charges];
      const answers = await Promise.all(resources.map((each) => each.retrieve('c')));
      expect(answers).toEqual(['acme c 1', 'acme refund c 1', 'other c 1']);
    }
    await acme!.charges.create();
    expect(await acme!.charges.create()).toBe('made');
    expect(weaver.describe().map(({ method }) => method)).toEqual([
      'Sdk.charges.retrieve',
      'Sdk.refunds.retrieve',
      'Sdk.charges.create',
    ]);
  });

  it('works on frozen objects, callable resources, and a Proxy that makes up its methods', async () => {
    const { weaver } = await start();
    let calls = 0;
    const get = async () => ++calls;
    const messages = Object.assign((id: number) => id, { create: failingOnce('sent') });
    const frozen = Object.freeze({ get, inner: Object.freeze({ get }), messages });
    const client = weaver.proxy(frozen, {
      get: [Cache()],
      'inner.*': [Cache()],
      'messages.create': [retry()],
    });
    const answers = [
      await client.get(),
      await { ...client }.get(),
      await client.inner.get(),
      await client.inner.get(),
    ];
    expect(answers).toEqual([1, 1, 2, 2]);
    expect([client.messages(7), client.messages.create()]).toEqual([7, 'sent']);
    const flaky = failingOnce('found');
    const madeUp = new Proxy({} as any, { get: (_, key) => (key === 'findOne' ? flaky : undefined) });
    expect(weaver.proxy(madeUp, { 'find*': [retry()] }).findOne()).toBe('found');
  });

  it('takes the shape of a method that is not async from Returns', async () => {
    const rules = { 'charges.*': [Returns('promise'), Bulkhead({ concurrency: 1, queue: 0 })] };
    const { charges } = (await start()).weaver.proxy(new Sdk(), rules);
    const [first, second] = [charges.retrieve('a'), charges.retrieve('b')];
    await expect(second).rejects.toMatchObject({ name: 'BulkheadFullError' });
    expect(await first).toBe('acme a 1');
  });

  it('lets the longer pattern replace the same aspect of a shorter one', async () => {
    const { weaver } = await start();
    const client = weaver.proxy(
      { pay: down, ping: down },
      { pay: [Fallback(() => 'narrow')], '*': [Fallback(() => 'wide'), retry()] },
    );
    expect([await client.pay(), await client.ping()]).toEqual(['narrow', 'wide']);
    expect(weaver.describe()[0]).toEqual({ method: 'Object.pay', aspects: ['fallback', 'retry'] });
  });

  it('shares a breaker between the objects of a class, unless they have names', async () => {
    const { weaver, breakers } = await start();
    const make = (name?: string) =>
      weaver.proxy(new Charges(''), { create: [CircuitBreaker({ consecutiveFailures: 1 })] }, { name });
    await expect(make().create()).rejects.toThrow('down');
    await expect(make().create()).rejects.toBeInstanceOf(CircuitOpenError);
    const europe = make('europe');
    await expect(europe.create()).rejects.toThrow('down');
    expect(breakers.list().map(({ name }) => name)).toEqual(['Charges.create', 'europe.create']);
    weaver.release(europe);
    expect(breakers.list()).toHaveLength(1);
  });

  it('can be a provider, and can be spied on', async () => {
    const useFactory = (weaver: Weaver) => weaver.proxy(new Sdk(), { getBalance: [Cache()] });
    const client = (await boot([{ provide: Sdk, inject: [Weaver], useFactory }])).get(Sdk);
    const spy = jest.spyOn(client, 'getBalance');
    expect([await client.getBalance(), await client.getBalance()]).toEqual(['acme 1', 'acme 1']);
    expect(spy).toHaveBeenCalledTimes(1);
    spy.mockRestore();
  });

  it('names a rule that selects nothing, and keeps nothing of a proxy that it refuses', async () => {
    const { weaver } = await start();
    const having = (rules: object) => () => weaver.proxy(new Sdk(), rules as never);
    expect(having({ 'charges.crate': [retry()] })).toThrow(
      /selects no method. Did you mean 'charges.create'/,
    );
    expect(having({ account: [retry()] })).toThrow(/selects no method/);
    expect(having({ use: [Retry] })).toThrow(/expected a called aspect/);
    expect(having({ use: [retry()], list: [Retry({ attempts: 0 })] })).toThrow(/Sdk.list has bad options/);
    expect(() => weaver.proxy(Sdk, {})).toThrow(/needs an object/);
    expect(weaver.describe()).toEqual([]);
  });
});
