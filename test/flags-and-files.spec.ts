import { mkdirSync, mkdtempSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { jest } from '@jest/globals';
import { Injectable, Logger, Scope, type ModuleMetadata, type Provider } from '@nestjs/common';
import { ConfigModule, ConfigService } from '@nestjs/config';
import { InMemoryProvider, OpenFeature, type EvaluationContext } from '@openfeature/server-sdk';
import { Cache, runWithContext, type CallContext } from 'nestjs-weft';
import {
  Experiment,
  ExperimentsModule,
  FeatureFilter,
  FeatureFlags,
  InvalidFlagError,
  provideExperiment,
  type ExperimentsModuleOptions,
  type FilterContext,
  type Select,
} from 'nestjs-weft/experiments';
import { ExperimentsHealth } from '../libs/experiments/src/registry/experiments-health.js';
import { boot } from './support/app.js';
import { eventually } from './support/network.js';

@Injectable()
class Shop {
  @Experiment('newCheckout', { trials: { fast: 'fast' } })
  async checkout() {
    return 'control';
  }

  @Experiment('pricing', { trials: { cheap: 'cheap', fast: 'fast' } })
  async price() {
    return 'control';
  }

  @Cache()
  async cachedCheckout() {
    return this.checkout();
  }

  async cheap() {
    return 'cheap';
  }

  async fast() {
    return 'fast';
  }
}

async function start(
  options: ExperimentsModuleOptions,
  providers: Provider[] = [],
  imports: ModuleMetadata['imports'] = [],
) {
  const app = await boot({
    imports: [ExperimentsModule.forRoot(options), ...imports],
    providers: [Shop, ...providers],
  });
  return {
    app,
    shop: app.get(Shop),
    flags: app.get(FeatureFlags),
    health: () => app.get(ExperimentsHealth).collect(),
  };
}

const selecting = (select: Select, name = 'newCheckout') => ({ experiments: { [name]: { select } } });
const named = (FeatureManagement: object) => ({ FeatureManagement });
const filtered = (Name: string, Parameters: object = {}) => ({ EnabledFor: [{ Name, Parameters }] });
const targeted = (Audience: object) => filtered('Targeting', { Audience });

let folder: string;
beforeEach(() => {
  folder = mkdtempSync(join(tmpdir(), 'weft-files-'));
  for (const level of ['log', 'warn', 'error'] as const)
    jest.spyOn(Logger.prototype, level).mockReturnValue();
});
afterEach(() => {
  jest.useRealTimers().restoreAllMocks();
  rmSync(folder, { recursive: true });
});

function write(name: string, content: string | object) {
  writeFileSync(join(folder, name), typeof content === 'string' ? content : JSON.stringify(content));
  return join(folder, name);
}

describe('FeatureFlags', () => {
  test('takes the user and the groups from the context, unless it is given others', async () => {
    const beta = targeted({ Users: ['7'], Groups: [{ Name: 'staff', RolloutPercentage: '100%' }] });
    const { flags } = await start({ flags: named({ beta }) });
    const ask = (id: string, roles: string[], target?: object) =>
      runWithContext({ principal: { id, roles } }, () => flags.isEnabled('beta', target));
    expect([ask('7', []), ask('8', ['staff']), ask('8', [])]).toEqual([true, true, false]);
    expect([ask('7', ['staff'], { userId: '8' }), ask('8', [], { userId: 7 })]).toEqual([false, true]);
  });

  test("reads .NET's spelling, beside the rest of an appsettings.json", async () => {
    const [on, off] = [{ Name: 'AlwaysOn' }, { Name: 'Microsoft.Percentage', Parameters: { Value: 0 } }];
    const FeatureManagement = {
      plain: true,
      quoted: 'True',
      any: { EnabledFor: [off, on] },
      all: { RequirementType: 'All', EnabledFor: [off, on] },
      empty: { EnabledFor: [] },
      disabled: { Status: 'Disabled', EnabledFor: [on] },
      replaced: true,
      sized: {
        EnabledFor: [on],
        Variants: [{ Name: 'big', ConfigurationValue: { px: 9 } }],
        Allocation: { DefaultWhenEnabled: 'big' },
      },
    };
    const feature_management = { feature_flags: [{ id: 'replaced', enabled: false }] };
    const { flags } = await start({ flags: { Logging: {}, feature_management, FeatureManagement } });
    expect(flags.names().filter((name) => flags.isEnabled(name))).toEqual([
      'plain',
      'quoted',
      'any',
      'sized',
    ]);
    expect(flags.variant('sized')).toEqual({ name: 'big', value: { px: 9 } });
    expect(Object.isFrozen(flags.variant('sized')!.value)).toBe(true);
    expect([flags.has('empty'), flags.has('constructor'), flags.isEnabled('__proto__')]).toEqual([
      true,
      false,
      false,
    ]);
  });

  test('Percentage draws anew each time', async () => {
    const { flags } = await start({ flags: named({ some: filtered('Percentage', { Value: '25' }) }) });
    jest.spyOn(Math, 'random').mockReturnValueOnce(0.249).mockReturnValueOnce(0.25);
    expect([flags.isEnabled('some'), flags.isEnabled('some')]).toEqual([true, false]);
  });

  test('an invalid flag throws and degrades health, its siblings work, and its experiment serves the control', async () => {
    const flagsWithFault = named({ newCheckout: targeted({ DefaultRolloutPercentage: 101 }), good: true });
    const { flags, shop, health } = await start({ flags: flagsWithFault, ...selecting({ mode: 'flag' }) });
    expect(health()).toMatchObject({
      status: 'degraded',
      details: { flags: { problems: [expect.stringContaining('is 101')] } },
    });
    expect(() => flags.isEnabled('newCheckout')).toThrow(InvalidFlagError);
    expect([flags.isEnabled('good'), await shop.checkout()]).toEqual([true, 'control']);
  });

  test('an unknown filter does not pass, and degrades health', async () => {
    const { flags, health } = await start({ flags: named({ beta: filtered('Targetting') }) });
    expect(flags.isEnabled('beta')).toBe(false);
    expect(JSON.stringify(health())).toMatch(/degraded.*Did you mean 'Targeting'/);
  });

  test('flags in no known shape stop the boot', async () => {
    await expect(start({ flags: { beta: true } })).rejects.toThrow("by name under 'FeatureManagement'");
    await expect(start({ flags: { feature_management: { flags: [] } } })).rejects.toThrow("'feature_flags'");
  });

  describe("an app's own filter", () => {
    const flags = named({ beta: filtered('Country', { Allowed: ['NL'] }) });

    @FeatureFilter('Country')
    class CountryFilter {
      evaluate({ Allowed }: { Allowed: string[] }, { attributes, userId, flag }: FilterContext) {
        return flag === 'beta' && userId === 'ann' && Allowed.includes(attributes.country as string);
      }
    }

    test.each([CountryFilter, { provide: 'made', useFactory: () => new CountryFilter() }])(
      'gets its parameters and the context (%#)',
      async (provider) => {
        const started = await start({ flags }, [provider]);
        const ask = (country: string) =>
          runWithContext({ identity: 'ann', attributes: { country } }, () => started.flags.isEnabled('beta'));
        expect([ask('NL'), ask('BE'), started.health().status]).toEqual([true, false, 'up']);
      },
    );

    test('must answer at once, be a singleton, and have its name to itself', async () => {
      @FeatureFilter('country')
      class Waiting {
        evaluate() {
          return Promise.reject(new Error('late')) as never;
        }
      }
      const started = await start({ flags }, [Waiting]);
      expect(() => started.flags.isEnabled('beta')).toThrow('returned a promise');
      const scoped = { provide: CountryFilter, useClass: CountryFilter, scope: Scope.REQUEST };
      await expect(start({ flags }, [scoped])).rejects.toThrow('Make it a singleton');
      await expect(start({ flags }, [Waiting, CountryFilter])).rejects.toThrow('Rename one of them');
    });
  });

  describe('under @Cache', () => {
    @Injectable()
    class Pages {
      loads = 0;

      constructor(private readonly flags: FeatureFlags) {}

      @Cache({ ttl: '1d' })
      shows(flag: string) {
        this.loads++;
        return this.flags.isEnabled(flag);
      }
    }

    test("a targeted flag's answer stays with its user, and a plain flag's is shared", async () => {
      const { app } = await start({ flags: named({ beta: targeted({ Users: ['ann'] }), plain: true }) }, [
        Pages,
      ]);
      const pages = app.get(Pages);
      const shown = (flag: string) =>
        ['ann', 'bob', 'ann'].map((identity) => runWithContext({ identity }, () => pages.shows(flag)));
      expect([shown('plain'), pages.loads]).toEqual([[true, true, true], 1]);
      expect(shown('beta')).toEqual([true, false, true]);
    });

    test('a result ends when its flag changes, by a reload or by the clock', async () => {
      const sale = filtered('TimeWindow', { End: new Date(Date.now() + 3_600_000) });
      const { app } = await start({ flags: write('flags.json', named({ beta: true, sale })) }, [Pages]);
      const pages = app.get(Pages);
      expect([pages.shows('beta'), pages.shows('sale')]).toEqual([true, true]);
      write('flags.json', named({ beta: 'broken', sale }));
      await eventually(() => expect(() => pages.shows('beta')).toThrow(InvalidFlagError));
      jest.spyOn(Date, 'now').mockReturnValue(Date.now() + 7_200_000);
      expect(pages.shows('sale')).toBe(false);
    });
  });
});

describe('the modes flag and variant', () => {
  test("flag follows the experiment's own flag for each user", async () => {
    const { shop } = await start({
      flags: named({ newCheckout: targeted({ Users: ['ann'] }) }),
      ...selecting({ mode: 'flag' }),
    });
    expect(await runWithContext({ identity: 'ann' }, () => shop.checkout())).toBe('fast');
    expect(await runWithContext({ identity: 'bob' }, () => shop.checkout())).toBe('control');
  });

  test('flag may name its flag, and must name one of several trials', async () => {
    const flags = named({ sale: true });
    const { shop } = await start({
      flags,
      ...selecting({ mode: 'flag', flag: 'sale', trial: 'cheap' }, 'pricing'),
    });
    expect(await shop.price()).toBe('cheap');
    await expect(start({ flags, ...selecting({ mode: 'flag' }, 'pricing') })).rejects.toThrow(
      'one of cheap, fast',
    );
  });

  test('a missing flag means the control, with one warning', async () => {
    const { shop } = await start({ flags: named({ newcheckout: true }), ...selecting({ mode: 'flag' }) });
    expect([await shop.checkout(), await shop.checkout()]).toEqual(['control', 'control']);
    expect(jest.mocked(Logger.prototype.warn).mock.calls).toEqual([
      [expect.stringContaining("Did you mean 'newcheckout'")],
    ]);
  });

  test("variant takes the variant's name for the key, and an unknown one for the control", async () => {
    const names = ['cheap', 'fast', 'other'];
    const user = names.map((variant) => ({ variant, users: [variant] }));
    const flag = {
      id: 'pricing',
      enabled: true,
      variants: names.map((name) => ({ name })),
      allocation: { user },
    };
    const flags = { feature_management: { feature_flags: [flag] } };
    const { shop } = await start({ flags, ...selecting({ mode: 'variant' }, 'pricing') });
    const prices = [...names, 'none'].map((identity) => runWithContext({ identity }, () => shop.price()));
    expect(await Promise.all(prices)).toEqual(['cheap', 'fast', 'control', 'control']);
  });

  class TenantNames {
    flag(name: string, { tenant }: CallContext) {
      return [`${tenant}.${name}`, name];
    }
  }

  test.each([TenantNames, { flag: new TenantNames().flag }])(
    'a tenant can have a flag of its own (%#)',
    async (naming) => {
      const flags = named({ newCheckout: true, 'acme.newCheckout': false });
      const { shop } = await start({ flags, naming, ...selecting({ mode: 'flag' }) }, [TenantNames]);
      expect(await runWithContext({ tenant: 'acme' }, () => shop.checkout())).toBe('control');
      expect(await runWithContext({ tenant: 'other' }, () => shop.checkout())).toBe('fast');
    },
  );

  test('a misspelt naming convention stops the boot', async () => {
    await expect(start({ naming: { flags: String } as never })).rejects.toThrow("Did you mean 'flag'?");
  });
});

describe('the mode config', () => {
  beforeEach(() => void jest.replaceProperty(process, 'env', { ...process.env }));

  test('follows ConfigService as it changes, before the environment', async () => {
    process.env.EXPERIMENTS_PRICING = 'fast';
    const config = ConfigModule.forRoot({
      ignoreEnvFile: true,
      load: [() => ({ experiments: { pricing: 'cheap' } })],
    });
    const { app, shop } = await start(selecting({ mode: 'config' }, 'pricing'), [], [config]);
    expect(await shop.price()).toBe('cheap');
    app.get(ConfigService).set('experiments.pricing', 'unknown');
    expect(await shop.price()).toBe('control');
  });

  test.each(['experiments.newCheckout', 'EXPERIMENTS_NEW_CHECKOUT'])(
    'without it, reads the variable %s',
    async (name) => {
      const { shop } = await start(selecting({ mode: 'config' }));
      expect(await shop.checkout()).toBe('control');
      process.env[name] = 'fast\r';
      expect(await shop.checkout()).toBe('fast');
    },
  );

  test('takes a key, and a naming convention', async () => {
    Object.assign(process.env, { PRICES: 'cheap', ACME_PRICES: 'fast' });
    const naming = { config: (key: string, { tenant }: CallContext) => [`${tenant}.${key}`, key] };
    const { shop } = await start({ naming, ...selecting({ mode: 'config', key: 'PRICES' }, 'pricing') });
    expect([await shop.price(), await runWithContext({ tenant: 'acme' }, () => shop.price())]).toEqual([
      'cheap',
      'fast',
    ]);
  });
});

describe('the mode openfeature', () => {
  afterEach(() => OpenFeature.clearProviders());

  const flagOf = (value: string | boolean) => ({
    variants: { only: value } as never,
    defaultVariant: 'only',
    disabled: false,
  });
  const select = { mode: 'openfeature' };

  test.each([
    ['newCheckout', 'new-checkout', true, 'fast'],
    ['newCheckout', 'new-checkout', false, 'control'],
    ['newCheckout', 'new-checkout', 'fast', 'fast'],
    ['newCheckout', 'another', true, 'control'],
    ['pricing', 'pricing', 'cheap', 'cheap'],
    ['pricing', 'pricing', 'unknown', 'control'],
  ])('%s with the flag %s at %p serves %s', async (name, flag, value, expected) => {
    await OpenFeature.setProviderAndWait(new InMemoryProvider({ [flag]: flagOf(value) }));
    const { shop, health } = await start(selecting(select, name));
    expect(await (name === 'pricing' ? shop.price() : shop.checkout())).toBe(expected);
    expect(health().status).toBe('up');
  });

  test('a boolean flag needs to be told which of several trials it means', async () => {
    await OpenFeature.setProviderAndWait(new InMemoryProvider({ pricing: flagOf(true) }));
    const untold = await start(selecting(select, 'pricing'));
    expect([await untold.shop.price(), untold.health().status]).toEqual(['control', 'degraded']);
    expect(await (await start(selecting({ ...select, trial: 'cheap' }, 'pricing'))).shop.price()).toBe(
      'cheap',
    );
  });

  test.each(['client', 'token'])(
    'passes the context on, to the %s and the flag that it is given',
    async (kind) => {
      const contextEvaluator = jest.fn<(context: EvaluationContext) => string>(() => 'only');
      await OpenFeature.setProviderAndWait(
        'shop',
        new InMemoryProvider({ 'acme-sale': { ...flagOf(true), contextEvaluator } }),
      );
      const client = OpenFeature.getClient('shop');
      const naming = {
        openfeature: (name: string, { tenant }: CallContext) => ['absent', `${tenant}-${name}`],
      };
      const options = {
        openFeature: kind === 'client' ? client : 'client',
        naming,
        ...selecting({ ...select, flag: 'sale' }),
      };
      const { shop } = await start(options, [{ provide: 'client', useValue: client }]);
      const caller = {
        identity: 'ann',
        tenant: 'acme',
        groups: ['staff'],
        attributes: { plan: 'pro', targetingKey: 'x' },
      };
      expect(await runWithContext(caller, () => shop.checkout())).toBe('fast');
      expect(contextEvaluator.mock.calls).toEqual([
        [{ targetingKey: 'ann', tenant: 'acme', groups: ['staff'], plan: 'pro' }],
      ]);
    },
  );

  test("a change of the provider's flags drops what was cached around the experiment", async () => {
    const provider = new InMemoryProvider({ 'new-checkout': flagOf(true) });
    await OpenFeature.setProviderAndWait(provider);
    const { shop } = await start(selecting(select));
    expect(await shop.cachedCheckout()).toBe('fast');
    provider.putConfiguration({ 'new-checkout': flagOf(false) });
    await eventually(async () => expect(await shop.cachedCheckout()).toBe('control'));
  });
});

describe('files', () => {
  const fixed = (trial: string) =>
    `experiments:\n  pricing:\n    select:\n      mode: fixed\n      trial: ${trial}\n`;
  const serves = (shop: Shop, expected: string) =>
    eventually(async () => expect(await shop.price()).toBe(expected));

  test("a file wins over the module's options until its setting is removed, also by an editor's rename", async () => {
    const file = write('experiments.yaml', fixed('cheap'));
    const { shop } = await start({ file, ...selecting({ mode: 'fixed', trial: 'fast' }, 'pricing') });
    expect(await shop.price()).toBe('cheap');
    renameSync(write('.swap', fixed('control')), file);
    await serves(shop, 'control');
    write('experiments.yaml', 'experiments: {}');
    await serves(shop, 'fast');
  });

  test("follows a ConfigMap's symlink swaps", async () => {
    function publish(trial: string) {
      mkdirSync(join(folder, trial));
      write(`${trial}/experiments.yaml`, fixed(trial));
      symlinkSync(trial, join(folder, '..data_tmp'));
      renameSync(join(folder, '..data_tmp'), join(folder, '..data'));
    }
    publish('cheap');
    symlinkSync('..data/experiments.yaml', join(folder, 'experiments.yaml'));
    const { shop } = await start({ file: join(folder, 'experiments.yaml') });
    for (const trial of ['fast', 'control']) {
      publish(trial);
      await serves(shop, trial);
    }
  });

  test.each([
    [fixed('cheep'), /experiments\.yaml:5: .*Did you mean 'cheap'/],
    [fixed('cheap').replace('fixed', 'fxed'), /experiments\.yaml:4: .*Did you mean 'fixed'/],
    [fixed('cheap').replace('pricing', 'prizing'), /experiments\.yaml:2: .*Did you mean 'pricing'/],
    ['experiments: [', /experiments\.yaml:1: not valid YAML/],
    ['experiments: {}\nFeatureManagement: {}', /experiments\.yaml:2: .*would not be read/],
  ])('a bad file stops the boot (%#)', async (text, message) => {
    await expect(start({ file: write('experiments.yaml', text) })).rejects.toThrow(message);
  });

  test('a bad, empty or missing file keeps all the last good settings, and degrades health until it is mended', async () => {
    const file = write('experiments.yaml', fixed('cheap'));
    const { shop, health } = await start({ file });
    const halfGood = `${fixed('fast')}  newCheckout:\n    onError: [fats]\n`;
    const faults = [
      [() => write('experiments.yaml', halfGood), /^experiments\.yaml:7: .*Did you mean 'fast'/],
      [() => write('experiments.yaml', ''), /is empty/],
      [() => rmSync(file), /no such file/],
    ] as const;
    for (const [spoil, message] of faults) {
      spoil();
      const degraded = {
        status: 'degraded',
        details: { file: { problems: [expect.stringMatching(message)] } },
      };
      await eventually(() => expect(health()).toMatchObject(degraded));
      expect(await shop.price()).toBe('cheap');
    }
    write('experiments.yaml', fixed('fast'));
    await serves(shop, 'fast');
    expect(health().status).toBe('up');
  });

  test("adds a trial to a service by a provider's name", async () => {
    class Stripe {
      charge() {
        return 'stripe';
      }
    }
    class Mollie {
      charge() {
        return 'mollie';
      }
    }
    const file = write('experiments.json', { experiments: {} });
    const { app } = await start({ file }, [
      Mollie,
      ...provideExperiment('gateway', { name: 'payments', control: Stripe }),
    ]);
    write('experiments.json', {
      experiments: { payments: { trials: { m: 'Mollie' }, select: { mode: 'fixed', trial: 'm' } } },
    });
    await eventually(() => expect(app.get('gateway').charge()).toBe('mollie'));
  });

  test('one file may hold both, keeps its last good flags, and is let go of at shutdown', async () => {
    const both = (on: boolean) => ({ ...selecting({ mode: 'flag' }), ...named({ newCheckout: on }) });
    const file = write('all.json', both(false));
    const { app, shop, flags, health } = await start({ file, flags: file });
    write('all.json', both(true));
    await eventually(async () => expect(await shop.checkout()).toBe('fast'));
    write('all.json', '{');
    await eventually(() => expect(health().details).toMatchObject({ flags: { status: 'degraded' } }));
    expect(JSON.stringify(health())).not.toContain(folder);
    await app.close();
    write('all.json', both(false));
    await sleep(700);
    expect(flags.isEnabled('newCheckout')).toBe(true);
  });
});
