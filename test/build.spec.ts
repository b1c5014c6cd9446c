import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { projectRoot } from './support/requires.js';

const node = async (...args: string[]) =>
  (await promisify(execFile)(process.execPath, args, { cwd: projectRoot })).stdout;

it.each([
  ['module', "await import('nestjs-weft')"],
  ['commonjs', "require('nestjs-weft')"],
])('leads a stack trace to the line of the source (%s)', async (type, load) => {
  const script = `const weft = ${load}; try { weft.createAspectDecorator(''); } catch ({ stack }) { console.log(stack); }`;
  const stack = await node('--enable-source-maps', `--input-type=${type}`, '-e', script);
  const [, file, line] = /(libs\/\S+\.ts):(\d+)/.exec(
    stack.split('\n').find((frame) => frame.includes('createAspectDecorator ('))!,
  )!;
  expect(readFileSync(join(projectRoot, file!), 'utf8').split('\n')[Number(line) - 1]).toContain(
    "needs the aspect's name",
  );
});

it('loads a few files of its own for the root, and no dependency', async () => {
  const script = `require('@nestjs/core'); require('@nestjs/common'); require('rxjs');
    const before = new Set(Object.keys(require.cache));
    require('nestjs-weft');
    console.log(JSON.stringify(Object.keys(require.cache).filter((file) => !before.has(file))));`;
  const files: string[] = JSON.parse(await node('--input-type=commonjs', '-e', script));
  expect(files.filter((file) => !file.startsWith(join(projectRoot, 'dist')))).toEqual([]);
  expect(files.length).toBeLessThan(20);
});

it.each([
  ['module', "await import('nestjs-weft')"],
  ['commonjs', "require('nestjs-weft')"],
])("leaves Node's large modules unloaded, also under a pointcut (%s)", async (type, load) => {
  const script = `import('@nestjs/core').then(async ({ NestFactory }) => {
    const start = (imports) => NestFactory.createApplicationContext(
      { module: class Root {}, imports, providers: [class Cart { add() {} }] }, { logger: false });
    await start([]);
    const before = new Set(process.moduleLoadList);
    const { AopModule, Log } = ${load};
    await start([AopModule.forRoot({ pointcuts: [{ select: '*.*', use: [Log()] }] })]);
    console.log(JSON.stringify(process.moduleLoadList.filter((name) => !before.has(name))));
  })`;
  const loaded: string[] = JSON.parse(await node(`--input-type=${type}`, '-e', script));
  expect(
    loaded.filter((name) => /undici|http2|webcrypto|blocklist|\bv8$|fs\/(promises|streams)/.test(name)),
  ).toEqual([]);
});

it('keeps the name of every exported class', async () => {
  const script = `const wrong = [];
    for (const path of Object.keys(require('./package.json').exports).filter((path) => !path.endsWith('.json')))
      for (const [name, value] of Object.entries(require('nestjs-weft' + path.slice(1))))
        if (/^class/.test(typeof value === 'function' && value) && value.name !== name) wrong.push([name, value.name]);
    console.log(JSON.stringify(wrong));`;
  expect(JSON.parse(await node('--input-type=commonjs', '-e', script))).toEqual([]);
});
