import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { checkFresh, checkStatus } from './checks.mjs';
import { PLUGIN_HABITS } from './files.mjs';
import { tokenFor } from './load.mjs';

const PATIENCE_MS = 30_000;
// The bank's breaker stays open for 10 s, and for 10 s more if its probe is the third call, which always fails.
const BREAKER_MS = 20_000;
const EVICTION_MS = 1000;

/**
 * Everything that disturbs the processes. Each kind has a loop of its own, so they overlap in ever new ways, and
 * each deed waits for its effect to show: one that is never noticed, or never got over, is a violation.
 */
export class Mischief {
  versions = [];
  #isStopped = false;
  #draws = new Map();

  constructor({ demos, redis, postgres, files, load, journal, secret, outages, seed }) {
    Object.assign(this, { demos, redis, postgres, files, load, journal, outages, seed });
    this.token = tokenFor(secret, 'operator-1', 'operator');
  }

  async run() {
    const loops = [
      [this.disturbRedis, 2, 10],
      [this.disturbPostgres, 3, 12],
      [this.releasePlugin, 1, 3],
      [this.editFile, 1, 3],
      [this.storeVersion, 0.5, 2],
      [this.evictRates, 3, 8],
      [this.disturbBank, 20, 40],
    ];
    await Promise.all(
      loops.map(async ([deed, least, most]) => {
        await sleep(this.#between(deed.name, 0, 3));
        for (let round = 1; !this.#isStopped; round++) {
          await deed.call(this, round);
          const until = performance.now() + this.#between(deed.name, least, most);
          while (!this.#isStopped && performance.now() < until) await sleep(100);
        }
      }),
    );
  }

  /** Lets each deed finish, so that the servers are up at the end. */
  stop() {
    this.#isStopped = true;
  }

  async disturbRedis(round) {
    const { redis } = this;
    const [deed, begin, end] =
      round % 2
        ? ['Redis killed', () => redis.kill(), () => redis.restart()]
        : ['Redis frozen', () => redis.freeze(), () => redis.thaw()];
    const isWell = ({ aop }) => aop.redis.connection === 'up' && aop.cache.store === 'up';
    const outage = () => this.#outage('redis', deed, begin, end, isWell);
    await (round % 2 ? this.outages.during('redis data', outage) : outage());
  }

  async disturbPostgres(round) {
    const { postgres } = this;
    const [deed, begin, end] =
      round % 2
        ? ['PostgreSQL frozen', () => postgres.freeze(), () => postgres.thaw()]
        : ['PostgreSQL killed', () => postgres.stop(), () => postgres.restart()];
    const isWell = ({ experiments }) => experiments.governance.database === 'up';
    await this.#outage('postgres', deed, begin, end, isWell);
  }

  async releasePlugin(round) {
    if (round % 5 === 0) {
      this.files.breakPlugin();
      await this.#awaitHealth('a broken plugin shows', ({ plugins }) => plugins.failedLoads.length > 0);
      this.journal.count('broken plugins');
    }
    const habits = Object.keys(PLUGIN_HABITS);
    this.files.writePlugin(round, habits[round % habits.length]);
    await this.#await(`release ${round} takes a payment`, (demo) => this.load.releases.get(demo) === round);
    this.journal.count('plugin reloads');
  }

  async editFile(round) {
    if (round % 5 === 0) {
      this.files.breakExperiments();
      await this.#awaitHealth('a broken file shows', ({ experiments }) => experiments.file.status !== 'up');
      this.journal.count('broken files');
    }
    const acmeWeight = 100 + (round % 50);
    this.files.writeExperiments({ acmeWeight, byRename: round % 2 === 0 });
    await this.#await('an edit applies', async ({ shop }) => {
      const { settings } = await shop.get('/api/governance/payments', this.token);
      return settings.select.weights.acme === acmeWeight;
    });
    this.journal.count('file edits');
  }

  async storeVersion(round) {
    const demo = this.demos[round % this.demos.length];
    const select = { mode: 'split', weights: { control: 1, courier: 1 + (round % 3) }, traffic: 50 };
    const body = { configuration: { select }, changeDescription: `round ${round}` };
    const metOutage = this.outages.watch('postgres');
    const response = await this.#send(demo, 'POST', '/api/governance/delivery/versions', body);
    if (response.status === 503 && metOutage()) return this.journal.count('versions refused in an outage');
    this.journal.report(`a version on ${demo.name}`, checkStatus(response, 201));
    if (response.status !== 201) return;
    const { versionNumber } = response.body;
    this.versions.push(`${versionNumber} (${body.changeDescription})`);
    this.journal.count('versions stored');
    await this.#await(`version ${versionNumber} applies`, async ({ shop }) => {
      return (await shop.get('/api/governance/delivery', this.token)).versionNumber >= versionNumber;
    });
  }

  async evictRates(round) {
    const metOutage = this.outages.watch('redis');
    const evictedAt = Date.now();
    await this.#command(this.demos[round % this.demos.length], 'DELETE', '/rates/cache');
    await sleep(EVICTION_MS);
    for (const demo of this.demos) {
      const response = await this.#send(demo, 'GET', '/rates/EUR');
      if (!metOutage()) this.journal.report(`a rate on ${demo.name}`, checkFresh(response, evictedAt));
    }
    this.journal.count('evictions');
  }

  /** With the cache emptied too, nothing but the fallback is left to answer. */
  async disturbBank() {
    for (const demo of this.demos) await this.#command(demo, 'PUT', '/rates/outage');
    await this.#command(this.demos[0], 'DELETE', '/rates/cache');
    await sleep(this.#between('bank', 1, 3));
    for (const demo of this.demos) await this.#command(demo, 'DELETE', '/rates/outage');
    this.journal.count('bank outages');
  }

  awaitRecovery() {
    // A release that keeps crashing would keep health degraded, and rightly.
    this.files.writePlugin(0, 'sound');
    const isWell = async (parts, demo) => {
      if (parts.aop.circuitBreakers.halfOpen.length > 0) await this.#callBank(demo);
      return Object.values(parts).every(({ status }) => status === 'up');
    };
    return this.#awaitHealth('all is well again', isWell, PATIENCE_MS + BREAKER_MS);
  }

  /** Only a call closes a breaker, and a process makes none while the other one keeps the shared cache filled. */
  async #callBank(demo) {
    await this.#command(demo, 'DELETE', '/rates/cache');
    await this.#send(demo, 'GET', '/rates/EUR');
  }

  /** A pause in ms. Each loop has a sequence of its own, so a seed gives it the same pauses however the loops interleave. */
  #between(sequence, least, most) {
    const draw = (this.#draws.get(sequence) ?? 0) + 1;
    this.#draws.set(sequence, draw);
    const share =
      createHash('sha256').update(`${this.seed} ${sequence} ${draw}`).digest().readUInt32BE() / 2 ** 32;
    return (least + share * (most - least)) * 1000;
  }

  async #outage(server, deed, begin, end, isWell) {
    await this.outages.during(server, async () => {
      await begin();
      await this.#awaitHealth(`"${deed}" shows`, (parts) => !isWell(parts));
      await sleep(this.#between(server, 0, 4));
      await end();
      await this.#awaitHealth(`"${deed}" is got over`, isWell);
    });
    this.journal.count(deed);
  }

  async #command(demo, method, path) {
    const response = await this.#send(demo, method, path);
    this.journal.report(`${method} ${path} on ${demo.name}`, checkStatus(response, 204));
  }

  #send({ shop }, method, path, body) {
    return shop
      .send(method, path, { token: this.token, body })
      .catch((error) => ({ status: 0, body: String(error.cause ?? error) }));
  }

  /** Whatever is degraded, the probe must answer 200. */
  #awaitHealth(what, holds, patience) {
    const probe = async (demo) => {
      const response = await this.#send(demo, 'GET', '/health');
      this.journal.report(`/health on ${demo.name}`, checkStatus(response, 200));
      return response.status === 200 && holds(response.body.details, demo);
    };
    return this.#await(what, probe, patience);
  }

  async #await(what, holds, patience = PATIENCE_MS) {
    const deadline = performance.now() + patience;
    const watch = async (demo) => {
      try {
        while (!(await holds(demo))) {
          if (!demo.isRunning) throw new Error('the process has ended');
          if (performance.now() > deadline) throw new Error(`not within ${patience / 1000} s`);
          await sleep(300);
        }
      } catch (error) {
        const violation = { kind: 'missing effect', detail: error.message, evidence: await demo.describe() };
        this.journal.report(`${what} on ${demo.name}`, [violation]);
      }
    };
    await Promise.all(this.demos.map(watch));
  }
}
