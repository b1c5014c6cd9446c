import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { jest } from '@jest/globals';
import { Logger } from '@nestjs/common';
import type { Kysely } from 'kysely';
import { runWithContext } from 'nestjs-weft';
import type { ExperimentSettings, ExperimentsModuleOptions, ResultsOptions } from 'nestjs-weft/experiments';
import { Governance, GovernanceModule, type GovernanceOptions } from 'nestjs-weft/governance';
import type { ResultsTables } from '../libs/experiments/src/governance/storage/results.migration.js';
import type { LifecycleState } from '../libs/experiments/src/governance/lifecycle/lifecycle.js';
import { GovernanceDatabase } from '../libs/experiments/src/governance/storage/database.js';
import { ExperimentsHealth } from '../libs/experiments/src/registry/experiments-health.js';
import { Heartbeat } from '../libs/experiments/src/results/acting/heartbeat.js';
import { ResultsBackend } from '../libs/experiments/src/results/backend.js';
import { Collectors } from '../libs/experiments/src/results/collecting/collectors.js';
import { eventually } from './support/network.js';
import { describeWithPostgres, PostgresServer } from './support/postgres.js';
import { change } from './support/results.js';
import { bootShop, comparisonOf, evenSplit, failInCheap, users, usersIn } from './support/shop.js';

const metrics = { revenue: { type: 'continuous' } } as const;
const LAUNCH: LifecycleState[] = ['PendingApproval', 'Approved', 'Ramping'];
const asOperator = <Result>(work: () => Result) =>
  runWithContext({ principal: { id: 'op', roles: ['op'] } }, work);

async function bootNode(
  database: string,
  settings: ExperimentSettings,
  { flags, ...results }: ResultsOptions & Pick<ExperimentsModuleOptions, 'flags'> = {},
  options?: Partial<GovernanceOptions>,
) {
  const roles = { read: ['op'], write: ['op'] };
  const module = GovernanceModule.forRoot({ database, roles, pollInterval: 20, ...options });
  const shop = await bootShop(settings, { flags, results: { interval: '1h', ...results } }, [module]);
  const governance = shop.app.get(Governance);
  const stored = (table: keyof ResultsTables) =>
    shop.app
      .get(GovernanceDatabase)
      .use((db: Kysely<ResultsTables>) => db.selectFrom(table).selectAll().execute());
  return {
    ...shop,
    governance,
    beat: () => shop.app.get(Heartbeat).beat(),
    state: async () => (await asOperator(() => governance.state('pricing'))).state,
    bySystem: async () =>
      (await asOperator(() => governance.audit('pricing'))).entries.filter(({ actor }) => actor === 'system'),
    stored,
    storedUsers: () => stored('weft_result_users'),
    async move(...states: LifecycleState[]) {
      for (const to of states)
        await asOperator(() => governance.transition('pricing', to, { reason: 'test' }));
    },
  };
}

function behavesAlike(createDatabase: () => string | Promise<string>) {
  let database: string;
  beforeEach(async () => void (database = await createDatabase()));

  const launch = async (...args: [ExperimentSettings, ResultsOptions?, Partial<GovernanceOptions>?]) => {
    const first = await bootNode(database, ...args);
    await first.move(...LAUNCH);
    return [first, await bootNode(database, ...args)] as const;
  };

  it('keeps the periods and the times of calls of a user whose row is written again', async () => {
    const guardrails = [{ metric: 'latency', quantile: 0.5, tolerance: '1s' }];
    const [a, b] = await launch({ metrics, guardrails });
    const everyone = users(300);
    a.visitAll(everyone.slice(0, 100));
    await a.experiments.kill('pricing', 'cheap');
    for (const user of everyone) {
      a.visit(user);
      a.track(user, 'revenue', 10);
    }
    await a.results();
    await a.experiments.revive('pricing', 'cheap');
    await eventually(() => expect(b.experiments.list()[0]!.status).toBe('active'));
    for (const user of everyone) {
      b.visit(user);
      b.track(user, 'revenue', 1);
    }
    const results = await b.results();
    const inControl = (some: string[]) => some.filter((user) => b.visit(user) === 'control').length;
    expect(comparisonOf(results, 'revenue').controlMean).toBeCloseTo(
      1 + (10 * inControl(everyone.slice(0, 100))) / inControl(everyone),
      9,
    );
    expect(results.guardrails[0]!.bound).toBeGreaterThan(-Infinity);
  });

  it('counts a user who meets two nodes once, whichever node stores first', async () => {
    const [a, b] = await launch({ metrics });
    for (const user of users(1200)) {
      a.track(user, 'revenue', 1000);
      b.track(user, 'revenue', 1000);
      a.visit(user);
      b.track(user, 'revenue', 2);
      b.visit(user);
      a.track(user, 'revenue', 3);
    }
    await b.results();
    const results = await a.results();
    expect([usersIn(results), results.trials[0]!.calls + results.trials[1]!.calls]).toEqual([1200, 2400]);
    expect(comparisonOf(results, 'revenue')).toMatchObject({
      controlMean: 5,
      trialMean: 5,
      standardError: 0,
    });
  });

  it('loses nothing when nodes store the same users at once', async () => {
    const nodes = await launch({ metrics });
    for (const node of nodes)
      for (const user of users(1200)) node.visit(user, () => node.experiments.track('revenue'));
    await Promise.all(nodes.flatMap((node) => [node.results(), node.results()]));
    const results = await nodes[0].results();
    expect([usersIn(results), comparisonOf(results, 'revenue').trialMean]).toEqual([1200, 2]);
  });

  it('counts a batch once, though the answer to its commit was lost', async () => {
    const [node] = await launch({});
    const { store } = node.app.get(ResultsBackend);
    const write = store.write.bind(store);
    store.write = async (batch) => {
      store.write = write;
      await write(batch);
      throw new Error('connection lost');
    };
    node.visitAll(users(20));
    await expect(node.results()).rejects.toThrow('connection lost');
    const { trials } = await node.results();
    expect(trials[0]!.calls + trials[1]!.calls).toBe(20);
  });

  it('flushes at shutdown, stores no identity, and keeps its phase after a restart', async () => {
    const [a, b] = await launch({});
    a.visitAll(users(700, 'alice'));
    await a.app.close();
    expect(JSON.stringify(await b.storedUsers())).not.toContain('alice-');
    const restarted = await bootNode(database, {});
    restarted.visitAll(users(710, 'alice'));
    expect((await restarted.results()).phases).toMatchObject([{ users: 710 }]);
  });

  it('hashes identities with the secret', async () => {
    const [a] = await launch({}, { secret: 'one' });
    const b = await bootNode(database, {}, { secret: 'another' });
    for (const node of [a, b]) {
      node.visit('alice');
      await node.results();
    }
    expect(await a.storedUsers()).toHaveLength(2);
  });

  it('bounds its buffer, and shows every node what was dropped', async () => {
    const [a, b] = await launch({}, { maxUsers: 30 });
    a.visitAll(users(100));
    await a.results();
    const results = await b.results();
    expect([usersIn(results), results.dropped]).toEqual([30, 70]);
  });

  it('stores none of the users that a flag lists', async () => {
    const Audience = { Users: ['alice@example.com'], DefaultRolloutPercentage: 0 };
    const conditions = { client_filters: [{ name: 'Microsoft.Targeting', parameters: { Audience } }] };
    const flags = { feature_management: { feature_flags: [{ id: 'pricing', enabled: true, conditions }] } };
    const node = await bootNode(database, { select: { mode: 'flag', trial: 'cheap' } }, { flags });
    await node.move(...LAUNCH);
    expect(node.visit('alice@example.com')).toBe('cheap');
    await node.results();
    expect(JSON.stringify(await node.stored('weft_result_phases'))).toMatch(/^(?!.*alice).*cheap/);
  });

  it('forgets after a day someone who tracked and never entered', async () => {
    const [node] = await launch({ metrics });
    node.visit('alice');
    node.track('bob', 'revenue');
    await node.results();
    await node.app.get(GovernanceDatabase).useInTransaction((db: Kysely<ResultsTables>) =>
      db
        .updateTable('weft_result_users')
        .set('seen', Date.now() - 25 * 3_600_000)
        .execute(),
    );
    expect(await node.storedUsers()).toHaveLength(2);
    await node.beat();
    expect(await node.storedUsers()).toMatchObject([{ experiment: 'pricing', phase: 1, provisional: 0 }]);
  });

  it('deletes users after the retention, also one that was shortened since, and keeps the totals', async () => {
    const [earlier] = await launch({});
    earlier.visitAll(users(600));
    await earlier.results();
    const node = await bootNode(database, {}, { retention: '50ms', interval: 20 });
    await eventually(async () => expect(await node.storedUsers()).toEqual([]));
    expect(usersIn(await node.results())).toBe(600);
  });

  it("keeps a lagging node's users out of a later phase", async () => {
    const [a] = await launch({});
    const lagging = await bootNode(database, {}, {}, { pollInterval: '1h' });
    lagging.visitAll(users(40));
    const configuration = { select: { ...evenSplit, seed: 'again' } };
    await asOperator(() =>
      a.governance.createVersion('pricing', { configuration, changeDescription: 'reseed' }),
    );
    a.visitAll(users(15));
    await a.results();
    await lagging.results();
    const results = await a.results();
    expect([usersIn(results), results.phases.length]).toEqual([15, 2]);
  });

  it.each([
    ['rollback', 'RolledBack', ['Draft', ...LAUNCH]],
    ['pause', 'Paused', ['Running']],
  ] as const)(
    'makes a %s once, with its evidence, and judges the next run afresh',
    async (action, to, back) => {
      const [a, b] = await launch({ guardrails: [{ metric: 'errors', action }] });
      a.visitAll(users(100), failInCheap);
      await a.app.get(Collectors).used()[0]!.flush();
      await Promise.all([a.beat(), b.beat()]);
      const evidence = { metric: 'errors', trial: 'cheap', harm: 1 };
      expect(await a.bySystem()).toMatchObject([{ action: 'transition', details: { to, evidence } }]);
      await eventually(() => expect([a.visitAll(users(50)), b.visitAll(users(50))]).toEqual([0, 0]));
      expect((await (await bootNode(database, {})).results()).trials[1]!.verdict).toBe('worse');

      await a.move(...back);
      a.visitAll(users(60));
      await a.beat();
      expect([await a.state(), (await a.results()).phase]).toEqual([back.at(-1), 2]);
    },
  );

  it('moves a ramp once, goes on after a restart, and starts over after a rollback', async () => {
    const ramp = [
      { traffic: 10, minimumUsers: 50 },
      { traffic: 50, minimumUsers: 300 },
      { traffic: 100, weights: { cheap: 1 } },
    ];
    const [a, b] = await launch({ ramp });
    expect(b.visitAll(users(1000))).toBeCloseTo(0.05, 1);
    await b.results();
    await Promise.all([a.beat(), b.beat()]);
    expect(await a.bySystem()).toHaveLength(1);
    await Promise.all([a.app.close(), b.app.close()]);

    const restarted = await bootNode(database, { ramp }, { interval: 20 });
    expect(restarted.visitAll(users(1000))).toBeCloseTo(0.25, 1);
    await eventually(() => expect(restarted.visitAll(users(20))).toBe(1));
    await restarted.move('RolledBack', 'Draft', ...LAUNCH);
    expect(restarted.visitAll(users(1000))).toBeCloseTo(0.05, 1);
  });

  it("follows later edits after a ramp's step, on every node and after a restart", async () => {
    const ramp = [{ traffic: 10 }, { traffic: 50, hold: '1d' }, { traffic: 100 }];
    const [a, b] = await launch({ ramp });
    await a.beat();
    await eventually(() => expect(b.visitAll(users(1000))).toBeCloseTo(0.25, 1));
    for (const node of [a, b]) {
      change(node, { select: { mode: 'fixed', trial: 'control' } });
      expect(node.visitAll(users(1000))).toBe(0);
      change(node, {});
      expect(node.visitAll(users(1000))).toBeCloseTo(0.25, 1);
    }
    const released = await bootNode(database, {
      ramp,
      select: { mode: 'split', weights: { control: 1, cheap: 0, dear: 1 } },
    });
    const served = users(1000).map((user) => released.visit(user));
    expect(served).not.toContain('cheap');
    expect(served.filter((key) => key === 'dear').length / 1000).toBeCloseTo(0.25, 1);

    // A relaunch must not turn the ramp's copy of `select` into a person's.
    await a.move('RolledBack', 'Draft', ...LAUNCH);
    change(a, { select: { mode: 'fixed', trial: 'control' } });
    expect(a.visitAll(users(1000))).toBe(0);
  });

  it("lets a later weight of 0 win over a stage's own weights, also in a new release and in later stages", async () => {
    const weights = { cheap: 1, dear: 1 };
    const ramp = [{ traffic: 10 }, { traffic: 50, weights }, { traffic: 100, weights }];
    const select = { mode: 'split', weights: { control: 1, cheap: 0 } } as const;
    const servedBy = (node: typeof a) => [...new Set(users(300).map((user) => node.visit(user)))].sort();
    const [a, b] = await launch({ ramp });
    await a.beat();
    await eventually(() => expect(servedBy(b)).toEqual(['cheap', 'control', 'dear']));
    change(b, { select });
    expect(servedBy(b)).toEqual(['control', 'dear']);
    await Promise.all([a.app.close(), b.app.close()]);

    const released = await bootNode(database, { ramp, select });
    expect(servedBy(released)).toEqual(['control', 'dear']);
    await released.beat();
    const restarted = await bootNode(database, { ramp, select });
    expect((await restarted.results()).ramp!.stage).toBe(3);
    expect(servedBy(restarted)).toEqual(['control', 'dear']);
    // The dashboard offers these for the next version.
    const { settings } = await asOperator(() => restarted.governance.describe('pricing'));
    expect(settings).toMatchObject({ select: { weights: { control: 1, cheap: 0, dear: 1 } } });

    await restarted.move('RolledBack', 'Draft', ...LAUNCH);
    await restarted.beat();
    expect((await restarted.results()).ramp!.stage).toBe(2);
    expect(servedBy(restarted)).toEqual(['control', 'dear']);
  });

  describe("a weight of 0 against the stages' weights", () => {
    const weights = { control: 1, cheap: 1, dear: 1 };
    const select = { mode: 'split', weights: { ...weights, cheap: 0 } } as const;
    const staged = [
      { traffic: 50, weights },
      { traffic: 100, weights },
      { traffic: 100, weights: { cheap: 1 } },
    ];
    const ramps: Array<[string, ExperimentSettings['ramp']]> = [
      ['has weights', staged],
      ['has none', [{ traffic: 50 }, ...staged.slice(1)]],
    ];
    const servesCheap = (node: Awaited<ReturnType<typeof bootNode>>) =>
      users(100).some((user) => node.visit(user) === 'cheap');

    it.each(ramps)(
      'holds in a release before the first step, whichever release moves the ramp, if the first stage %s',
      async (_, ramp) => {
        const old = await bootNode(database, { ramp });
        await old.move(...LAUNCH);
        const released = await bootNode(database, { ramp, select });
        for (const [index, node] of [released, old].entries()) {
          expect([servesCheap(old), servesCheap(released)]).toEqual([true, false]);
          await node.beat();
          for (const each of [old, released])
            await eventually(async () => expect((await each.results()).ramp!.stage).toBe(index + 2));
        }
        expect([servesCheap(released), servesCheap(await bootNode(database, { ramp, select }))]).toEqual([
          false,
          false,
        ]);
      },
    );

    it.each(
      ramps.flatMap(([first, ramp]) => [{}, { rampStage: 1 }].map((stage) => [stage, first, ramp] as const)),
    )("holds in a person's version with %j, if the first stage %s", async (stage, _, ramp) => {
      const node = await bootNode(database, { ramp });
      await node.move(...LAUNCH);
      const version = { configuration: { select, ...stage }, changeDescription: 'No cheap' };
      await asOperator(() => node.governance.createVersion('pricing', version));
      for (const rampStage of [1, 2, 3]) {
        expect([(await node.results()).ramp!.stage, servesCheap(node)]).toEqual([rampStage, false]);
        await node.beat();
      }
    });

    it("holds in a release that follows a person's version with the ramp", async () => {
      const [old] = await launch({});
      const version = { configuration: { ramp: staged }, changeDescription: 'Ramp it' };
      await asOperator(() => old.governance.createVersion('pricing', version));
      expect(servesCheap(await bootNode(database, { select }))).toBe(false);
    });

    it('gives way where the ramp was launched with it, also after a restart and a relaunch', async () => {
      const [a, b] = await launch({ ramp: staged, select });
      await a.move('RolledBack', 'Draft', ...LAUNCH);
      await eventually(() => expect([servesCheap(a), servesCheap(b)]).toEqual([true, true]));
    });
  });

  it("applies the stage to the deployed select where a person's version names only the stage", async () => {
    const [a, b] = await launch({ ramp: [{ traffic: 5 }, { traffic: 10, hold: '1d' }, { traffic: 100 }] });
    await a.beat();
    const inStage = a.visitAll(users(400));
    const version = { configuration: { rampStage: 2 }, changeDescription: 'Use the deployed select' };
    await asOperator(() => a.governance.createVersion('pricing', version));
    await eventually(async () => expect((await b.results()).ramp).toMatchObject({ stage: 2, traffic: 10 }));
    expect([a, b].map((node) => node.visitAll(users(400)))).toEqual([inStage, inStage]);
  });

  it("says where a person's version keeps a later edit from taking effect", async () => {
    const [node] = await launch({});
    const store = (configuration: object) =>
      asOperator(() =>
        node.governance.createVersion('pricing', { configuration, changeDescription: 'by hand' }),
      );
    const problemsOf = ({ experiments }: typeof node) => experiments.list()[0]!.problems;
    await store({ select: { ...evenSplit, traffic: 20 } });
    expect([problemsOf(node), problemsOf(await bootNode(database, {}))]).toEqual([[], []]);

    const warn = jest.spyOn(Logger.prototype, 'warn').mockImplementation(() => undefined);
    const pinned = { select: { mode: 'fixed', trial: 'control' } } as const;
    change(node, pinned);
    const released = await bootNode(database, pinned);
    const warnings = warn.mock.calls.map(([text]) => text);
    warn.mockRestore();
    const notice = expect.stringMatching(/select: it was changed .* store a version without 'select'/);
    expect([problemsOf(node), problemsOf(released), warnings]).toEqual([
      [notice],
      [notice],
      [notice, notice],
    ]);
    expect(node.app.get(ExperimentsHealth).collect().status).toBe('degraded');
    await store({});
    expect([problemsOf(node), node.visitAll(users(200))]).toEqual([[], 0]);
  });

  it('erases a user from every phase and its totals, and audits that without the identity', async () => {
    const [a, b] = await launch({ metrics: { revenue: { type: 'continuous', cap: 50, window: '1d' } } });
    for (const seed of ['one', 'two']) {
      change(a, { select: { ...evenSplit, seed } });
      a.visitAll(users(30), () => a.experiments.track('revenue', 5));
      a.visit('alice', () => a.experiments.track('revenue', 1000));
    }
    await a.results();
    expect(await asOperator(() => b.governance.forget('alice', { reason: 'ticket 7' }))).toEqual({
      erased: 2,
    });
    for (const phase of [1, 2]) {
      const results = await a.results(phase);
      expect([results.phases[phase - 1]!.users, comparisonOf(results, 'revenue')]).toMatchObject([
        30,
        { controlMean: 5, trialMean: 5, standardError: 0 },
      ]);
    }
    a.visit('bob');
    expect(await a.experiments.forget('bob')).toBe(1);
    expect((await a.storedUsers()).filter((row) => 'phase' in row && row.phase !== 0)).toHaveLength(60);
    const { entries } = await asOperator(() => a.governance.audit('pricing'));
    expect(entries.filter(({ action }) => action === 'forget')).toMatchObject([
      { actor: 'op', reason: 'ticket 7', details: { erased: 2 } },
      { actor: 'system', details: { erased: 1 } },
    ]);
    expect(JSON.stringify(entries)).not.toMatch(/alice|bob/);
  });

  it('drops what another node still holds of an erased user, but not their later calls', async () => {
    const [a, b] = await launch({ metrics });
    b.visitAll(['alice', 'bob', 'carol']);
    b.track('dave', 'revenue', 5);
    for (const user of ['alice', 'dave']) await a.experiments.forget(user);
    expect(usersIn(await b.results())).toBe(2);
    b.visit('bob');
    expect(await a.experiments.forget('bob')).toBe(1);
    expect(usersIn(await b.results())).toBe(1);
    b.visit('alice');
    expect(usersIn(await b.results())).toBe(2);
    expect(await a.storedUsers()).toHaveLength(5);

    const now = jest.spyOn(Date, 'now').mockReturnValue(Date.now() + 86_400_000);
    await Promise.resolve(a.app.get(ResultsBackend).store.forgetExpired()).finally(() => now.mockRestore());
    expect(await a.storedUsers()).toMatchObject([{ phase: 1 }, { phase: 1 }]);
  });

  it('rolls back on what is stored so far, while a backlog still waits', async () => {
    const [node] = await launch({ metrics, guardrails: [{ metric: 'revenue' }] });
    const { store } = node.app.get(ResultsBackend);
    const write = store.write.bind(store);
    let resume!: () => void;
    const stalled = new Promise<void>((resolve) => (resume = resolve));
    store.write = (batch) => (batch.sequence === 1 ? write(batch) : stalled.then(() => write(batch)));
    node.visitAll(users(1200), (trial) => node.experiments.track('revenue', trial === 'cheap' ? 1 : 5));
    const beat = node.beat();
    await eventually(async () => expect(await node.state()).toBe('RolledBack')).finally(resume);
    await beat;
    expect(usersIn(await node.results())).toBe(1200);
  });

  it('shows the description and the owner', async () => {
    const about = { description: 'Lower prices', owner: 'team-shop' };
    const { governance } = await bootNode(database, about);
    expect((await asOperator(() => governance.list())).experiments).toMatchObject([about]);
  });

  it('holds a stage for its time, and at a policy', async () => {
    const ramp = [{ traffic: 10 }, { traffic: 50, hold: 300 }, { traffic: 100 }];
    const [node] = await launch(
      { ramp },
      { interval: 20 },
      { policies: [{ type: 'trafficLimit', maxTraffic: 50 }] },
    );
    const waitingFor = [expect.stringContaining('policy')];
    await eventually(async () =>
      expect((await node.results()).ramp).toMatchObject({ traffic: 50, waitingFor }),
    );
    const [entered, refused] = await node.bySystem();
    expect([entered!.outcome, refused!.outcome]).toEqual(['succeeded', 'refused']);
    expect(Date.parse(refused!.timestamp) - Date.parse(entered!.timestamp)).toBeGreaterThanOrEqual(290);
  });

  it("lets a bandit learn from another node's results", async () => {
    const [a, b] = await launch({ metrics, select: { mode: 'bandit', metric: 'revenue' } });
    a.visitAll(users(300), (trial) => a.experiments.track('revenue', trial === 'cheap' ? 5 : 1));
    await a.beat();
    await b.beat();
    expect(b.visitAll(users(300, 'new'))).toBeGreaterThan(0.8);
  });
}

describe('results on SQLite', () => {
  const folder = mkdtempSync(join(tmpdir(), 'weft-results-'));
  let files = 0;
  afterAll(() => rmSync(folder, { recursive: true, force: true }));
  behavesAlike(() => `sqlite:${join(folder, `${++files}.db`)}`);
});

describeWithPostgres('results on PostgreSQL', () => {
  let server: PostgresServer;
  beforeAll(async () => void (server = await PostgresServer.start()));
  afterAll(() => server.remove());
  behavesAlike(() => server.createDatabase());

  it('keeps recording while the database is down, and stores it all afterwards', async () => {
    const node = await bootNode(await server.createDatabase(), {});
    await node.move(...LAUNCH);
    await server.stop();
    expect(node.visitAll(users(800))).toBeCloseTo(0.5, 1);
    await node.beat();
    await server.restart();
    await eventually(async () => expect(usersIn(await node.results())).toBe(800));
  });

  it('withdraws a failing trial while the database is frozen, and stores the rollback afterwards', async () => {
    const settings = { guardrails: [{ metric: 'errors' }] };
    const node = await bootNode(await server.createDatabase(), settings, {}, { storeTimeout: '1s' });
    await node.move(...LAUNCH);
    await server.freeze();
    try {
      let failed = 0;
      node.visitAll(users(2000), (trial) => (failed += Number(trial === 'cheap')) && failInCheap(trial));
      expect(failed).toBeLessThanOrEqual(100);
      await node.beat();
      expect(node.visitAll(users(100))).toBe(0);
      expect(node.experiments.list()[0]!.problems).toEqual([expect.stringContaining('not yet stored')]);
    } finally {
      server.thaw();
    }
    await eventually(async () => {
      await node.beat();
      expect(await node.state()).toBe('RolledBack');
    });
    expect(await node.bySystem()).toMatchObject([
      { details: { evidence: { recentCalls: { control: { failed: 0 } } } } },
    ]);
    expect(node.experiments.list()[0]!.problems).toEqual([]);
  });

  it('refuses results after storeTimeout, and shuts down, though the database is mute', async () => {
    const node = await bootNode(await server.createDatabase(), {}, {}, { storeTimeout: '1s' });
    await node.move(...LAUNCH);
    await node.results();
    node.visitAll(users(10));
    await server.freeze();
    try {
      await expect(node.results()).rejects.toMatchObject({
        status: 503,
        cause: { message: expect.stringContaining('1000 ms') },
      });
      await node.app.close();
    } finally {
      server.thaw();
    }
  });
});
