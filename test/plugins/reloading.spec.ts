import { renameSync, rmSync, symlinkSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { eventually } from '../support/network.js';
import { answering, manifest, plugin, useHost, useScratch, write } from './plugin-host.js';

const at = useScratch();
const host = useHost();
const ids = async () => (await host('list')).map(({ id }: any) => id);
const answers = (answer: string) => eventually(async () => expect(await host('run')).toBe(answer));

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

  test.each(['shared', 'full'])(
    'under %s, stops waiting for an onModuleDestroy that never ends',
    async (mode) => {
      const members = "async run() { return 'plugin'; } onModuleDestroy() { return new Promise(() => {}); }";
      await host('boot', {
        paths: [write(at('acme'), plugin(members, { isolation: { mode } }))],
        lifecycleTimeout: 200,
      });
      await host('unload', 'acme');
      expect([await host('run'), await ids()]).toEqual(['control', []]);
    },
  );

  test('counts a call once, however often its Observable is subscribed to', async () => {
    const members = `run(hold) { return hold ? new Promise((resolve) => (globalThis.release = resolve)) : of(1); }
        onModuleDestroy() { trace.push('destroyed'); }`;
    await host(
      'boot',
      { paths: [write(at('acme'), plugin(members, {}, "import { of } from 'rxjs';"))] },
      { service: 'sync' },
    );
    await host('subscribeTwice');
    const held = host('run', true);
    await host('reload', 'acme');
    expect(await host('trace')).toEqual([]);
    await Promise.all([host('release'), held]);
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
