import { readdirSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { eventually } from '../support/network.js';
import { projectRoot } from '../support/requires.js';
import { manifest, plugin, useHost, useScratch, write } from './plugin-host.js';

const at = useScratch();
const answering = (answer: string, settings = {}) => plugin(`async run() { return '${answer}'; }`, settings);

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

describe('plugins', () => {
  const host = useHost();
  const ids = async () => (await host('list')).map(({ id }: any) => id);
  const answers = (answer: string) => eventually(async () => expect(await host('run')).toBe(answer));

  describe('loading', () => {
    test('finds plugins in folders, folders of folders and globs, and by the name of the export', async () => {
      write(at('one'), answering('one'));
      write(at('many/b'), answering('', { id: 'b' }));
      write(at('many/notes'), { 'package.json': '{}' });
      write(at('deep/x/c'), {
        'package.json': `{ "main": "lib/main", "weft": ${manifest({ id: 'c', main: undefined })['plugin.manifest.json']} }`,
        'lib/main.js': 'module.exports = class Pay {};',
      });
      symlinkSync(write(at('elsewhere'), answering('', { id: 'd' })), at('deep/x/d'));
      await host(
        'boot',
        { paths: [at('one'), at('many'), at('deep/*/*')] },
        { reference: 'plugin:acme/Pay' },
      );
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
      const quoting = (settings = {}) =>
        plugin("quote() { return 'plugin'; }", { id: 'quotes', ...settings });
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

  describe('reloading', () => {
    const traced = (name: string) =>
      plugin(`onModuleInit() { trace.push('init ${name}'); } onModuleDestroy() { trace.push('destroy ${name}'); }
        async run(hold) { if (hold) await new Promise((resolve) => { globalThis.release = resolve; trace.push('held'); }); return '${name}'; }`);

    test.each(['shared', 'full'])(
      'under %s, picks up every changed file, and drops cached results',
      async (mode) => {
        const imports = "import a from './a.mjs'; import b from './b.cjs'; import c from 'dep';";
        const parts = (n: number) => ({
          'a.mjs': `export default '${n}';`,
          'b.cjs': "module.exports = require('./b.json');",
          'b.json': `"${n}"`,
          'node_modules/dep/index.js': `module.exports = '${n}';`,
        });
        const files = plugin('async run() { return a + b + c; }', { isolation: { mode } }, imports);
        await host('boot', { paths: [write(at('acme'), { ...files, ...parts(1) })] });
        expect(await host('buy')).toBe('111');
        write(at('acme'), parts(2));
        await host('reload', 'acme');
        expect(await host('buy')).toBe('222');
        await host('unload', 'acme');
        expect(await host('buy')).toBe('control');
      },
    );

    test('finishes calls in flight on the old version, and only then destroys it', async () => {
      await host('boot', { paths: [write(at('acme'), traced('old'))] });
      const held = host('run', true);
      write(at('acme'), traced('new'));
      await host('reload', 'acme');
      expect([await host('run'), await host('trace')]).toEqual(['new', ['init old', 'held', 'init new']]);
      await host('release');
      expect(await held).toBe('old');
      await host('close');
      expect((await host('trace')).slice(3)).toEqual(['destroy old', 'destroy new']);
    });

    test("checks a plugin's own aspects at load, and keeps neither their results nor their class", async () => {
      const caching = (answer: string, options: string) => ({
        ...manifest(),
        'answer.mjs': `export default '${answer}';`,
        'index.mjs': `import { Cache } from 'nestjs-weft'; import answer from './answer.mjs';
          export class Pay { async run() { return answer; } }
          Object.defineProperty(Pay.prototype, 'run', Reflect.decorate([Cache(${options})], Pay.prototype, 'run', Object.getOwnPropertyDescriptor(Pay.prototype, 'run')));`,
      });
      await host('boot', { paths: [write(at('acme'), caching('old', ''))] });
      expect(await host('run')).toBe('old');
      write(at('acme'), caching('bad', "{ ttl: 'soon' }"));
      await expect(host('reload', 'acme')).rejects.toThrow("ttl is 'soon'");
      write(at('acme'), caching('new', ''));
      await host('reload', 'acme');
      expect(await host('run')).toBe('new');
      expect((await host('woven')).filter((method: string) => method === 'Pay.run')).toHaveLength(1);
    });

    test('stops waiting for a call that never ends', async () => {
      await host('boot', { paths: [write(at('acme'), traced('old'))], drainTimeout: 20 });
      const held = host('run', true);
      await host('unload', 'acme');
      expect(await host('trace')).toEqual(['init old', 'held', 'destroy old']);
      await Promise.all([host('release'), held]);
    });

    test.each([
      ['the new version is broken', {}, plugin('other() {}'), 'incompatible'],
      ['its id changed', {}, answering('new', { id: 'other' }), 'bad-manifest'],
      [
        'the manifest forbids it',
        { lifecycle: { supportsHotReload: false } },
        answering('new'),
        'not-reloadable',
      ],
      ['it is an ordinary import', { isolation: { mode: 'none' } }, answering('new'), 'not-reloadable'],
    ])('keeps the old version where %s', async (_, settings, next, code) => {
      await host('boot', { paths: [write(at('acme'), answering('old', settings))] });
      write(at('acme'), next);
      await expect(host('reload', 'acme')).rejects.toMatchObject({ code });
      expect([await host('run'), (await host('health')).status]).toEqual(['old', 'degraded']);
    });

    test.each([
      ['shared', 100],
      ['full', 10],
    ])('under %s and constant load, %i reloads lose no call', async (mode, times) => {
      const members = `onModuleInit() { this.state = 'ready'; } onModuleDestroy() { this.state = 'destroyed'; }
        async run() { await new Promise((resolve) => setTimeout(resolve, 2)); return this.state; }`;
      await host('boot', { paths: [write(at('acme'), plugin(members, { isolation: { mode } }))] });
      expect(await host('reloadUnderLoad', times)).toEqual(['ready']);
    });
  });

  describe('hot reload', () => {
    const hotReload = { debounce: 100 };

    test('follows a plugin that is dropped in, changed, replaced and removed', async () => {
      await host('boot', { paths: [at('plugins')], hotReload });
      const files = plugin('async run() { return answer; }', {}, "import answer from './lib/answer.mjs';");
      write(at('plugins/acme'), { ...files, 'lib/answer.mjs': "export default 'dropped';" });
      await answers('dropped');
      write(at('plugins/acme'), { 'lib/answer.mjs': "export default 'changed';" });
      await answers('changed');
      renameSync(at('plugins/acme'), at('old'));
      renameSync(write(at('new'), answering('replaced')), at('plugins/acme'));
      await answers('replaced');
      write(at('plugins/acme'), answering('changed again'));
      await answers('changed again');
      rmSync(at('plugins/acme'), { recursive: true });
      await answers('control');
      expect(await host('health')).toMatchObject({ status: 'up', failedLoads: [] });
    });

    test('follows a link that is repointed', async () => {
      symlinkSync(write(at('v1'), answering('v1')), at('current'));
      await host('boot', { paths: [at('current')], hotReload });
      symlinkSync(write(at('v2'), answering('v2')), at('next'));
      renameSync(at('next'), at('current'));
      await answers('v2');
    });

    test('waits out a half-copied folder, and loads it once', async () => {
      write(at('plugins'), { 'README.md': '' });
      await host('boot', { paths: [at('plugins')], hotReload: true });
      write(at('plugins/acme'), manifest());
      await sleep(1200);
      write(at('plugins/acme'), plugin());
      await answers('plugin');
      expect(await host('events')).toEqual([{ type: 'loaded', id: 'acme' }]);
    });
  });

  describe('health', () => {
    test('is down only for a plugin that the host requires', async () => {
      await host('boot', { required: ['acme'] });
      expect(await host('health')).toMatchObject({
        http: 503,
        status: 'down',
        requiredButUnavailable: ['acme'],
      });
      await host('load', write(at('acme'), plugin()));
      const acme = {
        state: 'loaded',
        version: '1.0.0',
        isolation: 'shared',
        restarts: 0,
        loadTimeMs: expect.any(Number),
      };
      expect(await host('health')).toMatchObject({ http: 200, plugins: { acme } });
    });

    test.each(['shared', 'full'])(
      "under %s, runs a plugin's own check in the background, under a limit",
      async (mode) => {
        const members =
          "async run(state) { this.state = state; } checkHealth() { return this.state === 'hung' ? new Promise(() => {}) : this.state !== 'sick'; }";
        const folder = write(at('acme'), plugin(members, { isolation: { mode } }));
        await host('boot', { paths: [folder], healthCheck: { interval: 10, timeout: 200 } });
        for (const [state, reason] of [
          ['sick', /returned false/],
          ['well', /^$/],
          ['hung', /longer than 200 ms/],
        ] as const) {
          await host('run', state);
          await eventually(async () =>
            expect((await host('health')).plugins.acme.reason ?? '').toMatch(reason),
          );
        }
        expect(await host('health')).toMatchObject({ http: 200, status: 'degraded' });
      },
    );
  });
});
