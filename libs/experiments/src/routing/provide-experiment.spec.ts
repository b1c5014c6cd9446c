import { jest } from '@jest/globals';
import { Inject, Injectable, Logger, Scope } from '@nestjs/common';
import { ContextIdFactory } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import { Authorize, Retry, runWithContext, UnauthenticatedError, Weaver } from 'nestjs-weft';
import { Experiments, ExperimentsModule, provideExperiment } from 'nestjs-weft/experiments';
import { forceTrial } from 'nestjs-weft/testing';
import { firstValueFrom, of, type Observable } from 'rxjs';
import { boot, collect } from '../../../../test/support/app.js';
import { bootExperiments, fixed } from '../../../../test/support/experiments.js';

abstract class Gateway {
  abstract readonly currency: string;
  abstract get brand(): string;
  abstract fee(): string;
  abstract charge(amount: number): Promise<string>;
  abstract status(): Observable<string>;
  abstract history(): AsyncIterable<string>;
}

function gatewayNamed(name: string, hooks: string[] = []) {
  @Injectable()
  class Implementation implements Gateway {
    readonly currency = name;
    readonly #name = name;
    get brand() {
      return this.#name;
    }
    fee() {
      return this.#name;
    }
    async charge(amount: number) {
      if (amount < 0 && name !== 'stripe') throw new Error('declined');
      return this.#name;
    }
    status() {
      return of(this.#name);
    }
    async *history() {
      yield this.#name;
    }
    onModuleInit() {
      hooks.push(`init ${name}`);
    }
    onModuleDestroy() {
      hooks.push(`destroy ${name}`);
    }
  }
  return Implementation;
}
const [Stripe, Adyen] = [gatewayNamed('stripe'), gatewayNamed('adyen')];
const payments = { name: 'payments', control: Stripe, trials: { adyen: Adyen }, select: fixed('adyen') };

async function everything(gateway: Gateway) {
  const streams = [await firstValueFrom(gateway.status()), ...(await collect(gateway.history()))];
  return new Set([gateway.currency, gateway.brand, gateway.fee(), await gateway.charge(1), ...streams]);
}

test("routes every shape, getter and field for the token's dependents, until a kill", async () => {
  @Injectable()
  class Checkout {
    constructor(readonly gateway: Gateway) {}
  }
  const app = await bootExperiments([Checkout, ...provideExperiment(Gateway, payments)]);
  const { gateway } = app.get(Checkout);
  expect(gateway).toBeInstanceOf(Gateway);
  expect(await everything(gateway)).toEqual(new Set(['adyen']));
  await app.get(Experiments).kill('payments');
  expect(await everything(gateway)).toEqual(new Set(['stripe']));
  expect(app.get(Weaver).describe()).toContainEqual({ method: 'Gateway.charge', aspects: ['experiment'] });
});

test('names the module that is missing', async () => {
  await expect(boot(provideExperiment(Gateway, payments))).rejects.toThrow(
    'provideExperiment(Gateway) needs ExperimentsModule',
  );
  const alone = Test.createTestingModule({ imports: [ExperimentsModule.forRoot()] });
  await expect(alone.compile()).rejects.toThrow('Import AopModule.forRoot()');
});

test('follows onError', async () => {
  const app = await bootExperiments(provideExperiment(Gateway, { ...payments, onError: 'control' }));
  expect(await app.get(Gateway).charge(-1)).toBe('stripe');
});

test('gives each implementation its lifecycle hooks once, also where the control is the token', async () => {
  const hooks: string[] = [];
  const [Old, New] = [gatewayNamed('old', hooks), gatewayNamed('new', hooks)];
  const app = await bootExperiments([
    New,
    ...provideExperiment(Old, { name: 'p', control: Old, trials: { new: New } }),
  ]);
  expect(forceTrial('p', 'new', () => app.get(Old).fee())).toBe('new');
  expect(app.get(Old).fee()).toBe('old');
  await app.close();
  expect(hooks.toSorted()).toEqual(['destroy new', 'destroy old', 'init new', 'init old']);
});

test("keeps a trial's dependencies, scope and aspects", async () => {
  let made = 0;
  @Injectable({ scope: Scope.REQUEST })
  class PerRequest extends Stripe {
    private readonly number = ++made;
    constructor(@Inject('PREFIX') private readonly prefix: string) {
      super();
    }
    @Authorize()
    override fee() {
      return `${this.prefix}${this.number}`;
    }
  }
  const experiment = provideExperiment(Gateway, { ...payments, trials: { adyen: PerRequest } });
  const app = await bootExperiments([{ provide: 'PREFIX', useValue: '#' }, ...experiment]);
  expect(app.get(Experiments).list()).toHaveLength(1);
  const [first, second] = [
    await app.resolve(Gateway, ContextIdFactory.create()),
    await app.resolve(Gateway, ContextIdFactory.create()),
  ];
  expect(
    runWithContext({ principal: { id: 'ann' } }, () => [first.fee(), second.fee(), first.fee()]),
  ).toEqual(['#1', '#2', '#1']);
  expect(() => first.fee()).toThrow(UnauthenticatedError);
});

test('takes a string token with methods, existing providers, and trials that settings add by name', async () => {
  const value = (name: string) => ({ provide: name, useValue: { fee: () => name } });
  const experiment = provideExperiment<Pick<Gateway, 'fee'>>('FEES', {
    name: 'fees',
    control: { useExisting: 'flat' },
    trials: { tiered: 'tiered' },
    methods: ['fee'],
  });
  const app = await bootExperiments([value('flat'), value('tiered'), value('free'), ...experiment], {
    experiments: { fees: { trials: { free: 'free' }, select: fixed('free') } },
  });
  const fee = () => app.get('FEES').fee();
  expect([fee(), forceTrial('fees', 'tiered', fee), forceTrial('fees', 'control', fee)]).toEqual([
    'free',
    'tiered',
    'flat',
  ]);
});

test('refuses a trial that lacks a method of the token, by type and at boot', async () => {
  class Partial {
    fee() {
      return '';
    }
  }
  // @ts-expect-error The trial does not fit the token.
  const experiment = provideExperiment(Stripe, { name: 'p', control: Stripe, trials: { partial: Partial } });
  await expect(bootExperiments(experiment)).rejects.toThrow(/Partial lacks .*charge/);
});

test('lets a pointcut guard the token, whichever trial serves', async () => {
  const app = await bootExperiments(
    provideExperiment(Gateway, payments),
    {},
    { pointcuts: [{ select: 'Gateway.charge', use: [Authorize()] }] },
  );
  await expect(app.get(Gateway).charge(1)).rejects.toThrow(UnauthenticatedError);
});

test("applies a pointcut once where the control is the token, and takes a trial without the token's private members", async () => {
  let attempts = 0;
  @Injectable()
  class Fees {
    constructor(@Inject('REASON') private readonly reason: string) {}
    fee(): number {
      throw new Error(`${this.reason} ${++attempts}`);
    }
  }
  class Flat {
    fee() {
      return 1;
    }
  }
  const experiment = provideExperiment(Fees, { name: 'fees', control: Fees, trials: { flat: Flat } });
  const pointcuts = [{ select: 'Fees.*', use: [Retry({ attempts: 2 })] }];
  const app = await bootExperiments(
    [{ provide: 'REASON', useValue: 'down' }, ...experiment],
    {},
    { pointcuts },
  );
  expect(() => app.get(Fees).fee()).toThrow('down 2');
});

test('refuses a malformed reference to a plugin, and warns where the app loads no plugins', async () => {
  const naming = (adyen: string) =>
    bootExperiments(provideExperiment(Gateway, { ...payments, trials: { adyen } }));
  await expect(naming('plugin:acme')).rejects.toThrow('Write plugin:<id>/<alias>');
  const warn = jest.spyOn(Logger.prototype, 'warn').mockImplementation(() => undefined);
  expect((await naming('plugin:acme/adyen')).get(Gateway).fee()).toBe('stripe');
  expect(warn).toHaveBeenCalledWith(expect.stringContaining('Import PluginsModule.forRoot()'));
  warn.mockRestore();
});
