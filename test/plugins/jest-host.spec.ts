import { execFile } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { buildSync } from 'esbuild';
import { projectRoot } from '../support/requires.js';
import { useScratch, write } from './plugin-host.js';

const at = useScratch();

test("under Jest in CommonJS mode, an ES module gets the test's own packages", async () => {
  write(at('acme'), {
    'index.mjs': "export { of } from 'rxjs';",
  });
  // These parts are no entry point of the package, so they are built here, in CommonJS as Jest needs them.
  const parts = ['folder/host-packages', 'folder/jest-bridge', 'runtime/import-entry'];
  const host = join(projectRoot, '.examples-jest-host.cjs');
  buildSync({
    stdin: {
      contents: parts.map((part) => `export * from './${part}.js';`).join(''),
      resolveDir: join(projectRoot, 'libs/experiments/src/plugins'),
    },
    bundle: true,
    platform: 'node',
    outfile: host,
    // The rest of the toolkit would bring Nest along.
    alias: { 'nestjs-weft/toolkit': join(projectRoot, 'libs/aop/src/options/node-require.ts') },
    define: {
      'import.meta.url': JSON.stringify(pathToFileURL(join(projectRoot, 'dist/cjs/aop/src/index.js')).href),
    },
  });
  const config = {
    rootDir: join(projectRoot, 'test/plugins/fixtures'),
    testRegex: 'under-jest.cjs',
    transform: {},
    cacheDirectory: at('cache'),
  };
  const { stderr } = await promisify(execFile)(
    process.execPath,
    [join(projectRoot, 'node_modules/jest/bin/jest.js'), '--runInBand', '--config', JSON.stringify(config)],
    { env: { PLUGIN: at('acme'), HOST: host } },
  ).finally(() => rmSync(host));
  expect(stderr).toContain('1 passed');
}, 60_000);
