// A bundler takes the package's ESM build into a CommonJS file, where `import.meta` and `createRequire` are not Node's.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { build } from 'esbuild';
import type Webpack from 'webpack';
import { run } from '../../test/support/run.js';
import { LONG } from '../support/project.js';

// An `import` would read each of its exports, and the deprecated ones warn.
const webpack: typeof Webpack = createRequire(import.meta.url)('webpack');

const MAIN = `
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import DataLoader from 'dataloader';
import { AopModule } from 'nestjs-weft';
import { requirePeer } from 'nestjs-weft/toolkit';

class AppModule {}
Module({ imports: [AopModule.forRoot()] })(AppModule);
NestFactory.createApplicationContext(AppModule, { logger: false, abortOnError: false }).then((app) => {
  console.log('same peer:', requirePeer('dataloader', 'This test') === DataLoader);
  return app.close();
});`;

const WITH_PLUGIN = `
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { AopModule } from 'nestjs-weft';
import { ExperimentsModule, provideExperiment } from 'nestjs-weft/experiments';
import { PluginsModule } from 'nestjs-weft/plugins';

class Greeter {
  async greet() {
    return 'the control';
  }
}
const plugins = PluginsModule.forRoot({ paths: ['plugin'], isolation: process.argv[2] });
const trial = { trials: { trial: 'plugin:hello/greeter' }, select: { mode: 'fixed', trial: 'trial' } };
class AppModule {}
Module({
  imports: [AopModule.forRoot(), ExperimentsModule.forRoot(), plugins],
  providers: provideExperiment(Greeter, { name: 'greeting', control: Greeter, ...trial }),
})(AppModule);
NestFactory.createApplicationContext(AppModule, { logger: ['error'], abortOnError: false }).then(async (app) => {
  console.log('answer from', await app.get(Greeter).greet());
  return app.close();
});`;

const MANIFEST = {
  manifestVersion: '1.0',
  main: 'index.cjs',
  plugin: { id: 'hello', name: 'Hello', version: '1.0.0' },
  services: [{ interface: 'Greeter', implementations: [{ type: 'Greeter', alias: 'greeter' }] }],
};

let folder: string;

beforeAll(() => {
  // Inside the suite, where the bundle finds what it leaves out.
  folder = mkdtempSync(fileURLToPath(new URL('../.examples-bundlers-', import.meta.url)));
  writeFileSync(join(folder, 'main.mjs'), MAIN);
  writeFileSync(join(folder, 'with-plugin.mjs'), WITH_PLUGIN);
  mkdirSync(join(folder, 'plugin'));
  writeFileSync(join(folder, 'plugin/plugin.manifest.json'), JSON.stringify(MANIFEST));
  writeFileSync(
    join(folder, 'plugin/index.cjs'),
    "exports.Greeter = class { async greet() { return 'the plugin'; } };",
  );
});

afterAll(() => rmSync(folder, { recursive: true, force: true }));

const BUNDLERS: Record<string, (entry: string, name: string) => Promise<unknown>> = {
  esbuild: (entry, name) =>
    build({
      entryPoints: [entry],
      outfile: join(folder, name),
      bundle: true,
      platform: 'node',
      format: 'cjs',
      external: ['@nestjs/*', 'dataloader', 'reflect-metadata', 'rxjs', 'tinyglobby'],
      logLevel: 'error',
    }),
  webpack: async (entry, filename) => {
    const stats = await promisify<Webpack.Configuration, Webpack.Stats | undefined>(webpack)({
      mode: 'none',
      target: 'node',
      entry,
      output: { path: folder, filename },
      externalsType: 'commonjs',
      externals: /^(@nestjs\/|dataloader|reflect-metadata|rxjs)/,
    });
    expect(stats!.compilation.warnings.map(({ message }) => message)).toEqual([]);
  },
};

test.each(Object.keys(BUNDLERS))(
  'an app that %s has bundled with the package starts, and finds an optional peer',
  async (name) => {
    await BUNDLERS[name]!(join(folder, 'main.mjs'), `${name}.cjs`);
    expect(await run(folder, process.execPath, [`${name}.cjs`])).toContain('same peer: true');
  },
  LONG,
);

test.each(Object.keys(BUNDLERS))(
  'an app that %s has bundled with the package calls a plugin, in each isolation',
  async (name) => {
    await BUNDLERS[name]!(join(folder, 'with-plugin.mjs'), `${name}-plugin.cjs`);
    for (const isolation of ['none', 'shared', 'full']) {
      const output = await run(folder, process.execPath, [`${name}-plugin.cjs`, isolation]);
      expect(output).toContain('answer from the plugin');
    }
  },
  LONG,
);
