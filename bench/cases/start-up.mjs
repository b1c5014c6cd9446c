import { execFileSync } from 'node:child_process';
import { copyFileSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { median } from '../harness.mjs';
import { giveWay } from '../turns.mjs';

const STARTS = 9;

/**
 * The median of the milliseconds that a program prints. The harness has imported everything already, so it runs in a
 * process that has not. It runs outside the project, where Nest would find and load the optional packages of our tests,
 * and so make the plain boot look slow.
 */
async function timeProgram(write, args, env) {
  const cwd = mkdtempSync(join(tmpdir(), 'weft-start-up-'));
  try {
    symlinkSync(resolve('node_modules'), join(cwd, 'node_modules'), 'junction');
    write(cwd);
    const options = { cwd, encoding: 'utf8', env: { ...process.env, ...env } };
    const times = [];
    while (times.length < STARTS) {
      await giveWay();
      times.push(Number(execFileSync(process.execPath, ['--preserve-symlinks', ...args], options)));
    }
    return median(times);
  } finally {
    rmSync(cwd, { recursive: true });
  }
}

const leanApp = (what) => () =>
  timeProgram((cwd) => copyFileSync('start-up.mjs', join(cwd, 'start-up.mjs')), ['start-up.mjs', what]);

const restApp = (isWoven) => async () => {
  const { writeRestApp } = await import('../rest-app.mjs');
  const server = await (await import('../../soak/servers.mjs')).PostgresServer.start();
  try {
    return await timeProgram((cwd) => writeRestApp(cwd, isWoven), ['main.js'], {
      DATABASE_URL: server.url(),
    });
  } finally {
    await server.remove();
  }
};

const boot = { peerName: 'the same app without the package', target: 1 / 1.1, unit: 'ms' };

export default [
  {
    title: 'Importing nestjs-weft',
    peerName: 'importing Nest',
    target: 3,
    unit: 'ms',
    sides: { ours: leanApp('import-ours'), peer: leanApp('import-nest') },
  },
  {
    ...boot,
    title: 'Boot of a REST app under a *.* pointcut, with the import',
    sides: { ours: restApp(true), peer: restApp(false) },
  },
  {
    ...boot,
    title: 'Boot of 2,400 methods under a *.* pointcut, with the import',
    sides: { ours: leanApp('boot-woven'), peer: leanApp('boot-plain') },
  },
];
