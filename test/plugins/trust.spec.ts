import { execFile } from 'node:child_process';
import { existsSync, readFileSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { generateKeys, readKey } from '../../libs/experiments/src/plugins/trust/keys.js';
import { signFolder } from '../../libs/experiments/src/plugins/trust/signature.js';
import { projectRoot } from '../support/requires.js';
import { manifest, plugin, useHost, useScratch, write } from './plugin-host.js';

const at = useScratch();
const host = useHost();
const telling = (settings = {}) =>
  plugin(
    undefined,
    settings,
    `import fs from 'node:fs'; fs.writeFileSync(${JSON.stringify(at('ran'))}, '');`,
  );

async function expectRefusal(path: string, code: string, reason: RegExp) {
  await expect(host('load', path)).rejects.toMatchObject({ code, message: expect.stringMatching(reason) });
  expect(existsSync(at('ran'))).toBe(false);
}

describe('allowedDirectories', () => {
  test('holds against dots, a look-alike prefix, links and UNC paths', async () => {
    write(at('allowed/good'), plugin());
    const outside = write(at('allowed-not'), telling());
    await host('boot', { allowedDirectories: [at('allowed')] });
    symlinkSync(outside, at('allowed/link'));
    for (const path of [outside, `${at('allowed')}/../allowed-not`, at('allowed/link')]) {
      await expectRefusal(path, 'not-allowed', /outside allowedDirectories/);
    }
    await expectRefusal('\\\\localhost\\share\\acme', 'not-allowed', /UNC/);
    await host('load', at('allowed/good'));
    expect(await host('run')).toBe('plugin');
  });

  test('holds for main and for every other file', async () => {
    const outside = join(write(at('outside'), telling()), 'index.mjs');
    await host('boot', { allowedDirectories: [at('allowed')] });
    const folder = write(at('allowed/acme'), plugin(undefined, {}, "import './link.mjs';"));
    symlinkSync(outside, join(folder, 'link.mjs'));
    await expectRefusal(folder, 'not-allowed', /The link link.mjs/);
    for (const main of [
      '../../outside/index.mjs',
      '..\\..\\outside\\index.mjs',
      outside,
      'link.mjs',
      '\\\\localhost\\share\\a.js',
    ]) {
      await expectRefusal(write(folder, manifest({ main })), 'not-allowed', /main is/);
    }
  });
});

describe('trustedPublishers', () => {
  const [ours, theirs] = [generateKeys(), generateKeys()];
  const sign = (folder: string, { privateKey } = ours) => signFolder(folder, readKey(privateKey, 'private')!);
  const edit = (name: string, change: (text: string) => string) =>
    write(at('acme'), { [name]: change(readFileSync(at('acme', name), 'utf8')) });

  test.each<[string, () => unknown, RegExp]>([
    ['a changed file', () => edit('lib/data.txt', (text) => `${text}!`), /lib\/data.txt was changed/],
    [
      'a changed manifest',
      () => edit('plugin.manifest.json', (text) => `${text} `),
      /manifest.json was changed/,
    ],
    ['an added dependency', () => write(at('acme'), { 'node_modules/.x/a.js': '' }), /a.js was added/],
    ['a removed file', () => rmSync(at('acme/lib/data.txt')), /was removed/],
    [
      'a link to a folder elsewhere',
      () => symlinkSync(write(at('other'), { a: '' }), at('acme/more')),
      /cannot cover/,
    ],
    ['no signature', () => rmSync(at('acme/plugin.signature.json')), /no signature/],
    ["a stranger's signature", () => sign(at('acme'), theirs), /not a trusted publisher/],
    [
      'an edited list of files',
      () => edit('plugin.signature.json', (text) => text.replace('data', 'date')),
      /not valid/,
    ],
    ['a garbled signature', () => edit('plugin.signature.json', () => '{'), /cannot be read/],
  ])('refuses %s before any code runs', async (_, tamper, reason) => {
    await sign(write(at('acme'), { ...telling(), 'lib/data.txt': 'data' }));
    await tamper();
    await host('boot', { trustedPublishers: { acme: ours.publicKey } });
    await expectRefusal(at('acme'), 'untrusted', reason);
  });

  test('runs what was verified, even if a file changes before it is imported', async () => {
    const files = plugin("async run() { return (await import('./late.mjs')).default; }");
    await sign(write(at('acme'), { ...files, 'late.mjs': "export default 'signed';" }));
    await host('boot', { paths: [at('acme')], trustedPublishers: [theirs.publicKey, ours.publicKey] });
    write(at('acme'), { 'late.mjs': "export default 'tampered';" });
    expect(await host('run')).toBe('signed');
  });

  test('trusts nobody with an empty list', async () => {
    await sign(write(at('acme'), telling()));
    await host('boot', { trustedPublishers: [] });
    await expectRefusal(at('acme'), 'untrusted', /not a trusted publisher/);
  });
});

describe('weft plugin', () => {
  function weft(...args: string[]) {
    const command = join(projectRoot, 'dist/esm/experiments/src/cli/main.js');
    return new Promise<{ code: unknown; output: string }>((resolve) =>
      execFile(process.execPath, [command, 'plugin', ...args], { cwd: at() }, (error, stdout, stderr) =>
        resolve({ code: error?.code ?? 0, output: stdout + stderr }),
      ),
    );
  }
  const ended = (code: number, text: string) => ({ code, output: expect.stringContaining(text) });

  test('creates, signs and verifies a plugin that a host then trusts', async () => {
    expect(await weft('new', 'fresh')).toEqual(ended(0, 'plugin:fresh/example'));
    expect(await weft('manifest', 'fresh')).toEqual(ended(0, 'stays as it is'));
    expect(await weft('keygen')).toEqual(ended(0, 'publisher.pub'));
    expect(statSync(at('publisher.key')).mode & 0o777).toBe(0o600);
    expect(await weft('sign', 'fresh', '--key', 'publisher.key')).toEqual(ended(0, '2 files'));
    expect(await weft('verify', 'fresh', '--key', 'publisher.pub')).toEqual(ended(0, 'intact'));
    await host('boot', { paths: [at('fresh')], trustedPublishers: [at('publisher.pub')] });
    expect(await host('list')).toEqual([{ id: 'fresh', version: '1.0.0', state: 'loaded' }]);

    write(at('fresh'), { 'leaked.pem': readFileSync(at('publisher.key')) });
    expect(
      await Promise.all([
        weft('verify', 'fresh', '--key', 'publisher.pub'),
        weft('sign', 'fresh', '--key', 'publisher.key'),
        weft('keygen'),
        weft('new', 'fresh'),
        weft('verify', 'fresh'),
      ]),
    ).toEqual([
      ended(1, 'was added'),
      ended(1, 'holds the private key'),
      ended(1, 'never overwritten'),
      ended(1, 'not empty'),
      ended(2, '--key'),
    ]);
  });

  test('writes the manifest from marked classes, and keeps what a person added', async () => {
    const source = (alias: string) => `import { PluginTrial } from 'nestjs-weft/plugins';
      export class Pay { async run() { return 'marked'; } } export class Helper {}
      PluginTrial({ interface: 'Gateway', alias: '${alias}' })(Pay);`;
    write(at('acme'), { 'index.mjs': source('old') });
    expect(await weft('manifest', 'acme')).toEqual(ended(0, 'Wrote plugin.manifest.json: Pay.'));
    const written = () => readFileSync(at('acme/plugin.manifest.json'), 'utf8');
    write(at('acme'), { 'index.mjs': source('pay'), 'plugin.manifest.json': `// ours\n${written()}` });
    expect(await weft('manifest', 'acme', '--check')).toEqual(ended(1, 'out of date'));
    await weft('manifest', 'acme');
    expect(written()).toContain('// ours');
    await host('boot', { paths: [at('acme')] });
    expect(await host('run')).toBe('marked');
  });
});
