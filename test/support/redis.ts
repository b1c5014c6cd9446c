import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { eventually, freePort } from './network.js';
import { describeWith, findProgram } from './requires.js';

const program = findProgram('redis-server');

export const describeWithRedis = describeWith('redis-server', program);

/** A throwaway server on a free loopback port. It keeps its data over a restart only after `SAVE`. */
export class RedisServer {
  private server: ChildProcess | undefined;
  private readonly folder = mkdtempSync(join(tmpdir(), 'weft-redis-'));

  private constructor(readonly port: number) {}

  static async start() {
    const redis = new RedisServer(await freePort());
    await redis.restart();
    return redis;
  }

  get url() {
    return `redis://127.0.0.1:${this.port}`;
  }

  /** Runs one command on a connection of its own. */
  async command(name: string, ...args: Array<string | number>) {
    const client = new Redis(this.url, { lazyConnect: true, retryStrategy: () => null });
    client.on('error', () => {});
    try {
      await client.connect();
      return await client.call(name, ...args);
    } finally {
      if (client.status !== 'end') client.disconnect();
    }
  }

  /** Starts the server again on the port that it had. */
  async restart() {
    await this.kill();
    const args = ['--bind', '127.0.0.1', '--port', String(this.port), '--dir', this.folder, '--save', ''];
    this.server = spawn(program!, args, { stdio: 'ignore' });
    await eventually(() => this.command('PING'));
  }

  /** Ends the server as a crash would. */
  async kill() {
    const { server } = this;
    this.server = undefined;
    if (server === undefined || server.exitCode !== null || server.signalCode !== null) return;
    server.kill('SIGKILL');
    await once(server, 'exit');
  }

  /** Leaves every connection open and unanswered, until `thaw`. */
  freeze() {
    this.server?.kill('SIGSTOP');
  }

  thaw() {
    this.server?.kill('SIGCONT');
  }

  /** Ends the server and deletes its files. */
  async remove() {
    await this.kill();
    rmSync(this.folder, { recursive: true, force: true });
  }
}
