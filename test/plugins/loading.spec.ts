import { readdirSync, symlinkSync } from 'node:fs';
import { eventually } from '../support/network.js';
import { projectRoot } from '../support/requires.js';
import { answering, manifest, plugin, useHost, useScratch, write } from './plugin-host.js';

const at = useScratch();

describe.each(['esm', 'cjs'] as const)('a host on the %s build', (format) => {
  const host = useHost(format);

  test.each([
    [
      'index.mjs',
      "import * as nest from '@nestjs/common'; import * as experiments from 'nestjs-weft/experiments'; import * as rxjs from 'rxjs'; import { z } from 'zod'; import own from 'semver'; await 0; export",
      '',
    ],
    [
      'index.cjs',
      "const nest = require('@nestjs/common'), experiments = require('nestjs-weft/experiments'), rxjs = require('rxjs'), { z } = require('zod'), own = require('semver');",
      'module.exports = { Pay };',
    ],
  ])(
    "gives %s the host's Nest, this package and what it lists, and its own copy of the rest",
    async (main, head, tail) => {
      const folder = write(at('acme'), {
        ...manifest({ main, isolation: { sharedPackages: ['zod'] } }),
        [main]: `${head} class Pay { async run() { const host = globalThis.hostCopies;
        return [nest.Injectable === host.Injectable, experiments.Experiments === host.Experiments, rxjs.of === host.of, z === host.z, own]; } } ${tail}`,
        'node_modules/semver/index.js': "module.exports = 'its own';",
        'node_modules/@nestjs/common/index.js': "throw new Error('a second Nest');",
      });
      await host('boot', { paths: [folder] });
      expect(await host('run')).toEqual([true, true, true, true, 'its own']);
    },
  );

  test("injects the host's providers into a shared plugin, and runs its decorators", async () => {
    const source = `import { Inject, Optional } from '@nestjs/common'; import { Retry } from 'nestjs-weft';
      export class Pay { tries = 0; constructor(rate, absent) { this.facts = [rate, absent === undefined]; }
        async run() { if (++this.tries < 3) throw new Error('flaky'); return [...this.facts, this.tries]; } }
      Inject('RATE')(Pay, undefined, 0); Inject('ABSENT')(Pay, undefined, 1); Optional()(Pay, undefined, 1);
      Object.defineProperty(Pay.prototype, 'run', Reflect.decorate([Retry({ delay: 1 })], Pay.prototype, 'run', Object.getOwnPropertyDescriptor(Pay.prototype, 'run')));`;
    await host('boot', { paths: [write(at('acme'), { ...manifest(), 'index.mjs': source })] });
    expect(await host('run')).toEqual([7, true, 3]);
  });

  test('carries the context and an abort into a worker', async () => {
    const members = `async run(wait) { const { principal, tenant, attributes } = currentContext();
      if (!wait) return { principal, tenant, attributes };
      await new Promise((resolve) => currentSignal().addEventListener('abort', resolve)); return currentSignal().reason.name; }`;
    const files = plugin(
      members,
      { isolation: { mode: 'full' } },
      "import { currentContext, currentSignal } from 'nestjs-weft';",
    );
    await host('boot', { paths: [write(at('acme'), files)] });
    const caller = { principal: { id: 'ada', roles: ['admin'] }, tenant: 't1' };
    expect(await host('runAs', caller)).toEqual({ ...caller, attributes: { plan: 'pro' } });
    expect(await host('runAborted', true)).toBe('TimeoutError');
  });
});

describe('loading', () => {
  const host = useHost();
  const ids = async () => (await host('list')).map(({ id }: any) => id);
  const answers = (answer: string) => eventually(async () => expect(await host('run')).toBe(answer));

  test('finds plugins in folders, folders of folders and globs, and by the name of the export', async () => {
    write(at('one'), answering('one'));
    write(at('many/b'), answering('', { id: 'b' }));
    write(at('many/notes'), { 'package.json': '{}' });
    write(at('deep/x/c'), {
      'package.json': `{ "main": "lib/main", "weft": ${manifest({ id: 'c', main: undefined })['plugin.manifest.json']} }`,
      'lib/main.js': 'module.exports = class Pay {};',
    });
    symlinkSync(write(at('elsewhere'), answering('', { id: 'd' })), at('deep/x/d'));
    await host('boot', { paths: [at('one'), at('many'), at('deep/*/*')] }, { reference: 'plugin:acme/Pay' });
    expect(await ids()).toEqual(['acme', 'b', 'c', 'd']);
    expect(await host('run')).toBe('one');
    expect(await host('health')).toMatchObject({
      http: 200,
      status: 'up',
      totals: { loaded: 4, failed: 0 },
    });
  });

  test('resolves what lies above a plugin as the original would', async () => {
    write(at(), {
      'node_modules/hoisted/index.js': "module.exports = 'a';",
      'common.js': "module.exports = 'b';",
    });
    const source =
      "exports.Pay = class { async run() { return require('hoisted') + require('../../common'); } };";
    const folder = write(at('plugins/acme'), { ...manifest({ main: 'index.js' }), 'index.js': source });
    symlinkSync(`${projectRoot}/node_modules`, at('plugins/acme/node_modules'));
    await host('boot', { paths: [folder] });
    expect(await host('run')).toBe('ab');
  });

  test.each([
    ['commonjs', "export class Pay { async run() { return 'plugin'; } }"],
    ['module', "exports.Pay = class { async run() { return 'plugin'; } };"],
  ])('loads an index.js of the other format inside an app of the type %s', async (type, source) => {
    write(at(), { 'package.json': JSON.stringify({ type }) });
    write(at('plugins/acme'), { ...manifest({ main: 'index.js' }), 'index.js': source });
    await host('boot', { paths: [at('plugins')] });
    expect(await host('run')).toBe('plugin');
  });

  test('loads an installed package by its name, with the dependencies installed beside it', async () => {
    write(at('node_modules/@acme/pay'), {
      'package.json': `{ "type": "module", "exports": { ".": { "import": "./main.js" } }, "weft": ${manifest({ main: undefined })['plugin.manifest.json']} }`,
      'main.js':
        "import a from 'hoisted'; import b from '@acme/sibling'; export class Pay { async run() { return a + b; } }",
    });
    write(at('node_modules'), {
      'hoisted/index.js': "module.exports = 'a';",
      '@acme/sibling/index.js': "module.exports = 'b';",
    });
    await host('chdir', at());
    await host('boot', { paths: ['@acme/pay'], allowedDirectories: ['node_modules'] });
    expect(await host('run')).toBe('ab');
  });

  test('serves a synchronous method of an @Experiment, and refuses a version that drops its alias', async () => {
    const quoting = (settings = {}) => plugin("quote() { return 'plugin'; }", { id: 'quotes', ...settings });
    await host('boot', { paths: [write(at('quotes'), quoting())] });
    write(at('quotes'), quoting({ services: [{ interface: 'Shop', implementations: [{ type: 'Pay' }] }] }));
    await expect(host('reload', 'quotes')).rejects.toThrow('no class of that alias');
    expect(await host('quote')).toBe('plugin');
  });

  test('serves the control before a load and after an unload, and audits both', async () => {
    await host('boot', { workDirectory: at('work') });
    expect(await host('run')).toBe('control');
    expect(await host('load', write(at('acme'), plugin()))).toEqual({
      id: 'acme',
      version: '1.0.0',
      state: 'loaded',
    });
    expect([await host('run'), readdirSync(at('work')).length]).toEqual(['plugin', 1]);
    await expect(host('load', at('nowhere'))).rejects.toMatchObject({ code: 'not-found' });
    await host('unload', 'acme');
    expect([await host('run'), readdirSync(at('work'))]).toEqual(['control', []]);
    expect((await host('events')).map(({ type }: any) => type)).toEqual(['loaded', 'failed', 'unloaded']);
    await eventually(async () =>
      expect(await host('audit')).toMatchObject([
        { action: 'plugin.load', outcome: 'success', actor: 'ada' },
        { action: 'plugin.load', outcome: 'failure' },
        { action: 'plugin.unload', outcome: 'success' },
      ]),
    );
    await expect(host('unload', 'acme')).rejects.toThrow('No plugin "acme" is loaded');
  });

  test.each([
    ['a syntax error', { ...manifest(), 'index.mjs': 'export class {' }, /Loading its code failed/],
    ['a missing import', plugin('', {}, "import './gone.mjs';"), /gone\.mjs/],
    [
      'a CommonJS import that throws',
      { ...plugin('', {}, "import './bad.cjs';"), 'bad.cjs': 'throw new Error("bad");' },
      /bad/,
    ],
    [
      'the same beside a top-level await',
      { ...plugin('', {}, "import './bad.cjs'; await 0;"), 'bad.cjs': 'throw new Error("bad");' },
      /bad/,
    ],
    ['an import that hangs', plugin('', {}, 'await new Promise(() => {});'), /took longer than 1500 ms/],
    [
      'a missing class',
      { ...manifest(), 'index.mjs': 'export class Other {}' },
      /no such class. It exports: Other/,
    ],
    ['a missing method', plugin('other() {}'), /Pay lacks run, which Gateway has/],
    [
      'a missing provider',
      plugin("static inject = ['NOPE']; async run() {}"),
      /Parameter 0 of Pay injects .*NOPE/,
    ],
    [
      'a failing start',
      plugin('async run() {} onModuleInit() { throw null; }'),
      /onModuleInit\(\) failed: null/,
    ],
    [
      'a start that hangs',
      plugin('async run() {} onModuleInit() { return new Promise(() => {}); }'),
      /longer than 100 ms/,
    ],
    [
      'another host version',
      plugin(undefined, { hostVersion: '^3' }),
      /needs a host version of \^3, but the host's is 2.1.0/,
    ],
    [
      'a package that the host lacks',
      plugin(undefined, { isolation: { sharedPackages: ['nope'] } }),
      /lists nope/,
    ],
  ])('boots despite a plugin with %s, and says why without a path', async (_, files, reason) => {
    const limits = {
      loadTimeout: '1.5s',
      lifecycleTimeout: 100,
      hostVersion: '2.1.0',
      workDirectory: at('work'),
    };
    await host('boot', { paths: [write(at('acme'), files)], ...limits });
    const health = await host('health');
    expect(health).toMatchObject({
      http: 200,
      status: 'degraded',
      failedLoads: [{ id: 'acme', folder: 'acme' }],
    });
    expect(health.failedLoads[0].reason).toMatch(reason);
    expect(JSON.stringify(health)).not.toMatch(/weft spec|\/tmp/);
    expect(await host('run')).toBe('control');
    await host('load', write(at('acme'), plugin()));
    expect(await host('health')).toMatchObject({ status: 'up', failedLoads: [] });
    expect(readdirSync(at('work'))).toHaveLength(1);
  });

  test('names both places of a duplicate id, and keeps the first', async () => {
    await host('boot', { paths: [write(at('a'), answering('a'))] });
    await expect(host('load', write(at('b'), answering('b')))).rejects.toThrow(
      `both ${at('a')} and ${at('b')}`,
    );
    expect(await host('run')).toBe('a');
  });

  test('routes to a plugin that the experiments file comes to name, unless it does not fit', async () => {
    const naming = (id: string) => ({
      'experiments.yaml': `experiments: { payments: { trials: { p: 'plugin:${id}/pay' }, select: { mode: fixed, trial: p } } }`,
    });
    write(at(), { 'experiments.yaml': 'experiments: {}' });
    write(at('plugins/acme'), plugin());
    write(at('plugins/odd'), plugin('other() {}', { id: 'odd' }));
    await host('boot', { paths: [at('plugins')] }, { file: at('experiments.yaml') });
    write(at(), naming('acme'));
    await answers('plugin');
    write(at(), naming('odd'));
    await answers('control');
    expect((await host('health')).plugins.odd.reason).toMatch(/Pay lacks run/);
  });

  test('lets the host override the isolation, or demand a minimum', async () => {
    write(at('plugins/acme'), plugin(undefined, { isolation: { mode: 'full' } }));
    write(at('plugins/low'), plugin(undefined, { id: 'low', isolation: { mode: 'none' } }));
    await host('boot', { paths: [at('plugins')], isolation: { acme: 'none' }, minimumIsolation: 'shared' });
    expect((await host('health')).plugins).toMatchObject({
      acme: { isolation: 'shared' },
      low: { isolation: 'shared' },
    });
  });

  test('refuses an unknown option, and never shows a key that it refuses', async () => {
    await expect(host('boot', { hotreload: true })).rejects.toThrow("Did you mean 'hotReload'?");
    const { message } = await host('boot', { trustedPublishers: ['s3cret'] }).catch((error) => error);
    expect(message).toContain('trustedPublishers.0: expected an Ed25519 public key');
    expect(message).not.toContain('s3cret');
  });
});
