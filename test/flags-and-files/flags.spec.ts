import { jest } from '@jest/globals';
import { Injectable, Scope } from '@nestjs/common';
import { Cache, runWithContext } from 'nestjs-weft';
import { FeatureFilter, FeatureFlags, InvalidFlagError, type FilterContext } from 'nestjs-weft/experiments';
import { eventually } from '../support/network.js';
import { filtered, named, selecting, start, targeted, write } from './harness.js';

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

  test('streams the answers of the flags whose telemetry is enabled, also to an experiment', async () => {
    const telemetry = { enabled: true, metadata: { team: 'shop' } };
    const newCheckout = { ...targeted({ Users: ['ann'] }), telemetry };
    const quiet = { EnabledFor: true, telemetry: { ...telemetry, enabled: false } };
    const { flags, shop } = await start({
      flags: named({ newCheckout, quiet }),
      ...selecting({ mode: 'flag' }),
    });
    const events: object[] = [];
    flags.events.subscribe((event) => events.push(event));
    flags.isEnabled('quiet');
    flags.isEnabled('newCheckout', { userId: 'bob' });
    await runWithContext({ identity: 'ann' }, () => shop.checkout());
    expect(events).toMatchObject([
      { flag: 'newCheckout', userId: 'bob', enabled: false, metadata: { team: 'shop' } },
      { flag: 'newCheckout', userId: 'ann', enabled: true },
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
