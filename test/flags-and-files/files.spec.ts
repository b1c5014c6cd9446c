import { mkdirSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { provideExperiment } from 'nestjs-weft/experiments';
import { eventually } from '../support/network.js';
import { folder, named, selecting, Shop, start, write } from './harness.js';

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
