import { execFileSync } from 'node:child_process';
import { copyFileSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';

// The harness has imported everything already, so these run in a process that has not. They run outside the project,
// where Nest would find and load the optional packages of our tests, and so make the plain boot look slow.
const side = (what) => () => {
  const cwd = mkdtempSync(join(tmpdir(), 'weft-start-up-'));
  try {
    symlinkSync(resolve('node_modules'), join(cwd, 'node_modules'), 'junction');
    copyFileSync('start-up.mjs', join(cwd, 'start-up.mjs'));
    const args = ['--preserve-symlinks', 'start-up.mjs', what];
    return Number(execFileSync(process.execPath, args, { cwd, encoding: 'utf8' }));
  } finally {
    rmSync(cwd, { recursive: true });
  }
};

export default [
  {
    title: 'Importing nestjs-weft',
    peerName: 'importing Nest',
    target: 3,
    unit: 'ms',
    sides: { ours: side('import-ours'), peer: side('import-nest') },
  },
  {
    title: 'Boot of 2,400 methods under a *.* pointcut, with the import',
    peerName: 'the same app without the package',
    target: 1 / 1.1,
    unit: 'ms',
    sides: { ours: side('boot-woven'), peer: side('boot-plain') },
  },
];
