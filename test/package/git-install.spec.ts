import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describeWith, projectRoot } from '../support/requires.js';
import { run } from '../support/run.js';

describeWith('A git checkout', existsSync(join(projectRoot, '.git')))('the last commit', () => {
  const project = mkdtempSync(join(tmpdir(), 'weft-git-'));
  afterAll(() => rmSync(project, { recursive: true, force: true }));

  test('installs from a git URL, building itself', async () => {
    writeFileSync(join(project, 'package.json'), '{ "private": true }');
    const commit = (await run(projectRoot, 'git', ['rev-parse', 'HEAD'])).trim();
    // npm installs the development packages for the build. SQLite is among them, and is never run here.
    const quickly = { CFLAGS: '-O0', CXXFLAGS: '-O0' };
    await run(
      project,
      'npm',
      ['install', '--no-audit', '--no-fund', `git+${pathToFileURL(projectRoot).href}#${commit}`],
      quickly,
    );
    const script =
      "import('nestjs-weft/experiments').then((esm) => console.log(typeof esm.Experiment, typeof require('nestjs-weft').Cache))";
    expect(await run(project, 'node', ['-e', script])).toContain('function function');
  }, 600_000);
});
