import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { projectRoot } from '../support/requires.js';
import { useScratch, write } from './plugin-host.js';

const at = useScratch();

test("under Jest in CommonJS mode, an ES module gets the test's own packages", async () => {
  write(at('acme'), {
    'index.mjs': "export { of } from 'rxjs';",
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
    { env: { PLUGIN: at('acme') } },
  );
  expect(stderr).toContain('1 passed');
}, 60_000);
