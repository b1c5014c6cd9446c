import { fork } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdirSync, openSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Shop } from '../scripts/demo-traffic/shop.mjs';

const MAIN = new URL('../apps/demo-api/dist/main.js', import.meta.url);
const PROBE = new URL('heap-probe.mjs', import.meta.url);
const BOOT_MS = 60_000;
const SHUTDOWN_MS = 20_000;
const SHOWN_LINES = 30;

/** The built demo, as `npm start` runs it, with a folder of its own for its log, audit file and temporary files. */
export class DemoProcess {
  isClosing = false;
  memory = [];

  constructor(name, parentFolder, env) {
    this.name = name;
    this.folder = join(parentFolder, name);
    const TMPDIR = join(this.folder, 'tmp');
    mkdirSync(TMPDIR, { recursive: true });
    const log = openSync(join(this.folder, 'demo.log'), 'w');
    this.child = fork(MAIN, {
      execArgv: ['--expose-gc', '--import', PROBE.href],
      env: { ...process.env, ...env, PORT: '0', DATA_DIR: this.folder, NO_COLOR: '1', TMPDIR },
      stdio: ['ignore', log, log, 'ipc'],
    });
    closeSync(log);
    this.exit = once(this.child, 'exit').then(([code, signal]) => signal ?? code);
    this.child.on('message', (sample) => this.memory.push({ ...sample, at: performance.now() }));
  }

  get isRunning() {
    return this.child.exitCode === null && this.child.signalCode === null;
  }

  get log() {
    return readFileSync(join(this.folder, 'demo.log'), 'utf8');
  }

  /** What helps to explain a failure, where the folder with the logs is not kept. */
  async describe() {
    const health = await this.shop.send('GET', '/health').then(
      ({ body }) => JSON.stringify(body.details ?? body),
      (error) => String(error.cause ?? error),
    );
    const lines = this.log.split('\n').filter((line) => /\b(WARN|ERROR|FATAL)\b|is back/.test(line));
    const tail = lines.slice(-SHOWN_LINES).map((line) => line.slice(0, 400));
    return [`Health of ${this.name}: ${health}`, 'Its last warnings and errors:', ...tail].join('\n');
  }

  get auditRecords() {
    const lines = readFileSync(join(this.folder, 'audit.jsonl'), 'utf8').split('\n');
    return lines.filter(Boolean).map((line) => JSON.parse(line));
  }

  async open() {
    for (const deadline = performance.now() + BOOT_MS; ; await sleep(100)) {
      const port = /open at http:\/\/127\.0\.0\.1:(\d+)\n/.exec(this.log)?.[1];
      if (port) return void (this.shop = new Shop(port));
      if (!this.isRunning || performance.now() > deadline) {
        throw new Error(`${this.name} did not start:\n${this.log.slice(-2000)}`);
      }
    }
  }

  sampleMemory() {
    this.child.send('memory', () => {});
  }

  /** Sends SIGTERM, and SIGKILL if that is not enough. */
  async terminate() {
    this.isClosing = true;
    const start = performance.now();
    this.child.kill('SIGTERM');
    const timer = setTimeout(() => this.child.kill('SIGKILL'), SHUTDOWN_MS);
    const exit = await this.exit;
    clearTimeout(timer);
    const leftovers = readdirSync(join(this.folder, 'tmp'));
    return { exit, milliseconds: performance.now() - start, leftovers, log: this.log };
  }

  async kill() {
    this.child.kill('SIGKILL');
    await this.exit;
  }
}
