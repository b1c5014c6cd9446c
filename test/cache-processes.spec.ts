import { fork, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { eventually } from './support/network.js';
import { describeWithRedis, RedisServer } from './support/redis.js';
import { projectRoot } from './support/requires.js';

class AppProcess {
  readonly child: ChildProcess;

  constructor(url: string, file: string) {
    this.child = fork(join(projectRoot, 'test/fixtures/cache-process.mjs'), [url, file], { execArgv: [] });
  }

  async answer() {
    return (await once(this.child, 'message', { signal: AbortSignal.timeout(30_000) }))[0].result;
  }

  ask(command: 'read' | 'write' | 'send' | 'health' | 'stats', input?: unknown) {
    this.child.send({ command, input });
    return this.answer();
  }

  becomes(status: string) {
    return eventually(async () => expect(await this.ask('health')).toBe(status));
  }
}

/** The network between one process and Redis, which can be cut. */
class Cable {
  isCut = false;
  private readonly sockets = new Set<Socket>();
  readonly server = createServer((near) => {
    if (this.isCut) return void near.destroy();
    const far = connect(this.redisPort, '127.0.0.1');
    for (const [from, to] of [
      [near, far],
      [far, near],
    ] as const) {
      this.sockets.add(from);
      from.on('error', () => {}).on('close', () => to.destroy());
      from.pipe(to);
    }
  }).listen(0, '127.0.0.1');

  constructor(private readonly redisPort: number) {}

  get url() {
    return `redis://127.0.0.1:${(this.server.address() as AddressInfo).port}`;
  }

  cut() {
    this.isCut = true;
    for (const socket of this.sockets) socket.destroy();
  }
}

describeWithRedis('two processes on one Redis', () => {
  let folder: string;
  let redis: RedisServer;
  let cable: Cable;
  let near: AppProcess;
  let far: AppProcess;

  const bothBecome = (status: string) => Promise.all([near.becomes(status), far.becomes(status)]);
  const bothRead = (id?: number) => Promise.all([near.ask('read', id), far.ask('read', id)]);

  async function writeAndSettle(text: string) {
    await bothBecome('up');
    await near.ask('write', text);
    await eventually(async () => expect(await bothRead()).toEqual([text, text]));
  }

  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), 'weft-cache-'));
    const file = join(folder, 'notes');
    writeFileSync(file, 'first');
    redis = await RedisServer.start();
    cable = new Cable(redis.port);
    await once(cable.server, 'listening');
    [near, far] = [new AppProcess(redis.url, file), new AppProcess(cable.url, file)];
    await Promise.all([near.answer(), far.answer()]);
    await bothBecome('up');
  });

  afterAll(async () => {
    for (const { child } of [near, far]) child.kill('SIGKILL');
    cable.cut();
    cable.server.close();
    await redis.remove();
    rmSync(folder, { recursive: true });
  });

  test('one loads for both, and an eviction in one reaches the other', async () => {
    expect([await near.ask('read'), await far.ask('read')]).toEqual(['first', 'first']);
    expect(await far.ask('stats')).toMatchObject({ misses: 0, storeHits: 1 });
    await writeAndSettle('second');
  });

  test('a rate limit holds exactly across both', async () => {
    const [here, there] = await Promise.all([near.ask('send', 20), far.ask('send', 20)]);
    expect(here + there).toBe(25);
  });

  test('a process that was disconnected does not serve what was evicted meanwhile', async () => {
    await writeAndSettle('before the cut');
    cable.cut();
    await far.becomes('degraded');
    await far.ask('read');
    await near.ask('write', 'during the cut');
    cable.isCut = false;
    await far.becomes('up');
    expect(await far.ask('read')).toBe('during the cut');
  });

  test('what a disconnected process evicted reaches the other once it is back', async () => {
    await writeAndSettle('before the cut');
    cable.cut();
    await far.ask('write', 'written apart');
    cable.isCut = false;
    await eventually(async () => expect(await bothRead()).toEqual(['written apart', 'written apart']));
  });

  test.each([
    ['frozen', async () => redis.freeze(), async () => redis.thaw()],
    [
      'killed, and comes back with old data',
      () => redis.command('SAVE').then(() => redis.kill()),
      () => redis.restart(),
    ],
  ])('no call fails while Redis is %s, and all recovers by itself', async (_, harm, heal) => {
    await writeAndSettle('before');
    await harm();
    for (let id = 0; id < 20; id++) expect(await bothRead(id)).toEqual(['before', 'before']);
    await near.ask('write', 'during');
    await bothBecome('degraded');
    await eventually(async () => expect(await bothRead()).toEqual(['during', 'during']));

    await heal();
    await bothBecome('up');
    expect(await bothRead()).toEqual(['during', 'during']);
    await writeAndSettle('after');
    const { storeHits } = await far.ask('stats');
    await near.ask('read', 100);
    await far.ask('read', 100);
    expect(await far.ask('stats')).toMatchObject({ storeHits: storeHits + 1 });
  });

  test('closing the app lets each process exit', async () => {
    const exits = [near, far].map(({ child }) => once(child, 'exit'));
    for (const { child } of [near, far]) child.disconnect();
    expect((await Promise.all(exits)).map(([code]) => code)).toEqual([0, 0]);
  });
});
