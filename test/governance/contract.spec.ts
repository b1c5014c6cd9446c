import { jest } from '@jest/globals';
import Sqlite from 'better-sqlite3';
import fc from 'fast-check';
import { Governance, type LifecycleState } from 'nestjs-weft/governance';
import { Reader } from '../../libs/experiments/src/governance/storage/reader.js';
import { eventually } from '../support/network.js';
import { describeWithPostgres, PostgresServer } from '../support/postgres.js';
import { fixed, newSqliteUrl, reason, refusal, split, startNode, type NodeOptions } from './harness.js';

const NEXT: Record<LifecycleState, LifecycleState[]> = {
  Draft: ['PendingApproval', 'Archived'],
  PendingApproval: ['Approved', 'Rejected', 'Draft'],
  Approved: ['Running', 'Ramping', 'Archived'],
  Running: ['Ramping', 'Paused', 'RolledBack', 'Archived'],
  Ramping: ['Running', 'Paused', 'RolledBack', 'Archived'],
  Paused: ['Running', 'Ramping', 'RolledBack', 'Archived'],
  RolledBack: ['Draft', 'Archived'],
  Rejected: ['Draft', 'Archived'],
  Archived: [],
};

function contract(newUrl: () => Promise<string>, execute: (url: string, sql: string) => unknown) {
  let database: string;
  beforeEach(async () => {
    database = await newUrl();
  });
  const start = (options: NodeOptions = {}) => startNode({ database, ...options });

  test('follows the lifecycle on any walk, and routes to a trial only in Running and Ramping', async () => {
    const { operator, shop } = await start();
    const open = Object.keys(NEXT).filter((state) => state !== 'Archived') as LifecycleState[];
    const tour = [
      'PendingApproval',
      'Rejected',
      'Draft',
      'PendingApproval',
      'Approved',
      'Ramping',
      'Running',
      'Paused',
    ] as const;
    const steps = [
      ...tour,
      'RolledBack' as const,
      ...fc.sample(fc.constantFrom(...open), { seed: 6, numRuns: 80 }),
    ];
    const made: LifecycleState[] = [];
    let state: LifecycleState = 'Draft';
    for (const to of [...steps, 'Draft', 'Archived', 'Draft'] as const) {
      const attempt = operator.transition('pricing', to, { reason });
      if (NEXT[state].includes(to)) {
        expect(await attempt).toMatchObject({ from: state, state: to, allowedTransitions: NEXT[to] });
        made.push((state = to));
      } else await expect(attempt).rejects.toMatchObject(refusal(409));
      expect(shop.price()).toBe(state === 'Running' || state === 'Ramping' ? 'cheap' : 'control');
    }
    expect(new Set(made).size).toBe(9);
    expect((await operator.history('pricing')).transitions.map(({ to }) => to)).toEqual(made);
  });

  test('keeps state, history, versions and kills through a restart', async () => {
    const first = await start();
    await first.run();
    await first.run('search');
    await first.store(fixed('dear'));
    await first.experiments.kill('search');
    await first.app.close();

    const { shop, operator } = await start();
    expect([shop.price(), shop.search()]).toEqual(['dear', 'control']);
    expect((await operator.history('pricing')).transitions[2]).toEqual({
      from: 'Approved',
      to: 'Running',
      actor: 'olga',
      reason: 'to Running',
      timestamp: expect.stringMatching(/^\d{4}-.*Z$/),
    });
    expect((await operator.audit('search')).entries.at(-1)).toMatchObject({
      action: 'kill',
      actor: 'system',
    });
  });

  test('carries a transition, a version, a kill and a revival to another node', async () => {
    const [a, b] = [await start(), await start({ pollInterval: '20ms' })];
    const reaches = (answer: string) => eventually(() => expect(b.shop.price()).toBe(answer));
    await a.run();
    await reaches('cheap');
    await a.store(fixed('dear'));
    await reaches('dear');
    await a.operator.kill('pricing', { trial: 'dear' });
    await reaches('control');
    await a.experiments.revive('pricing', 'dear');
    await reaches('dear');
  });

  test('numbers versions, diffs them, and rolls back by adding one', async () => {
    const { operator, store, run, shop } = await start();
    await run();
    await store(fixed('dear'));
    await store({ ...fixed('control'), onError: 'any' });
    expect(shop.price()).toBe('control');
    expect((await operator.diff('pricing', 1, 2)).changes).toEqual([
      { path: 'select.trial', type: 'modified', oldValue: 'dear', newValue: 'control' },
      { path: 'onError', type: 'added', newValue: 'any' },
    ]);

    expect(await operator.rollback('pricing', 1)).toMatchObject({ versionNumber: 3, rolledBackTo: 1 });
    expect(shop.price()).toBe('dear');
    expect((await operator.versions('pricing')).versions.map(({ configuration }) => configuration)).toEqual([
      fixed('dear'),
      { ...fixed('control'), onError: 'any' },
      fixed('dear'),
    ]);
    await store({});
    expect(shop.price()).toBe('cheap');
    await expect(operator.rollback('pricing', 9)).rejects.toMatchObject(refusal(404, 'no version 9'));
  });

  test('lets one of racing writers with If-Match through, and all of those without', async () => {
    const options: NodeOptions = { policies: [{ type: 'trafficLimit', maxTraffic: 50 }] };
    const nodes = [await start(options), await start(options)];
    const race = (ifMatch?: number) =>
      Promise.allSettled([0, 1, 0, 1, 0, 1].map((node, index) => nodes[node]!.store(split(index), ifMatch)));

    expect((await race(0)).filter(({ status }) => status === 'fulfilled')).toHaveLength(1);
    const numbers = (await race()).map(
      (result) => result.status === 'fulfilled' && result.value.versionNumber,
    );
    expect(new Set(numbers)).toEqual(new Set([2, 3, 4, 5, 6, 7]));
  });

  test('starts only one of two conflicting experiments, also when two nodes try at once', async () => {
    const options: NodeOptions = { policies: [{ type: 'conflict', experiments: ['pricing', 'search'] }] };
    const [a, b] = [await start(options), await start(options)];
    await a.walk('pricing', 'PendingApproval', 'Approved');
    await b.walk('search', 'PendingApproval', 'Approved');
    const results = await Promise.allSettled([a.walk('pricing', 'Running'), b.walk('search', 'Ramping')]);
    expect(results.filter(({ status }) => status === 'rejected')).toMatchObject([
      { reason: refusal(409, 'may not run together') },
    ]);
  });

  test('answers 409, and not a closed gate, when the winner of a race has used up the approvals', async () => {
    const gates = [{ to: 'Approved', type: 'manual' }] as const;
    const [winner, loser] = [await start({ gates }), await start({ gates })];
    await winner.walk('pricing', 'PendingApproval');
    await winner.as('reviewer', 'operator').approve('pricing');
    // The winner commits between the loser's reading of the state and of the approvals.
    const approvals = jest.spyOn(Reader.prototype, 'approvals');
    approvals.mockImplementationOnce(async function (this: Reader, ...args) {
      approvals.mockRestore();
      await winner.walk('pricing', 'Approved');
      return this.approvals(...args);
    });
    await expect(loser.walk('pricing', 'Approved')).rejects.toMatchObject(refusal(409, 'it is now Approved'));
  });

  test('counts approvals across nodes, and voids them when a deploy changes the settings', async () => {
    const gates = [{ to: 'Approved', type: 'manual' }] as const;
    const [a, b] = [await start({ gates }), await start({ gates })];
    await a.walk('pricing', 'PendingApproval');
    await a.as('ben', 'operator').approve('pricing');
    const deployed = await start({ gates, experiments: { pricing: fixed('dear') } });
    await expect(deployed.walk('pricing', 'Approved')).rejects.toMatchObject(refusal(403, '0 of 1'));
    await b.walk('pricing', 'Approved');
  });

  test('audits each change and each refusal, with actor, reason and cause', async () => {
    const { app, as, operator, store, walk } = await start();
    await walk('pricing', 'PendingApproval');
    await operator.approve('pricing', { reason: 'fine' });
    await store(split(5));
    await operator.rollback('pricing', 1, { reason: 'again' });
    await operator.kill('pricing', { reason: 'fire' });
    await operator.revive('pricing', { reason: 'out' });
    await expect(walk('pricing', 'Running')).rejects.toMatchObject(refusal(409));
    await expect(as('vi\0c', 'viewer').kill('pricing', { reason: 'a\0b' })).rejects.toMatchObject(
      refusal(403),
    );
    await expect(app.get(Governance).kill('pricing')).rejects.toMatchObject(refusal(401));

    const { entries } = await operator.audit('pricing');
    expect(entries.map((entry) => [entry.action, entry.outcome, entry.actor, entry.reason])).toEqual([
      ['transition', 'succeeded', 'olga', 'to PendingApproval'],
      ['approval', 'succeeded', 'olga', 'fine'],
      ['version', 'succeeded', 'olga', 'new settings'],
      ['rollback', 'succeeded', 'olga', 'again'],
      ['kill', 'succeeded', 'olga', 'fire'],
      ['revive', 'succeeded', 'olga', 'out'],
      ['transition', 'refused', 'olga', 'to Running'],
      ['kill', 'refused', 'vi\uFFFDc', 'a\uFFFDb'],
    ]);
    expect(entries[6]!.details).toMatchObject({ to: 'Running', refusal: refusal(409, 'cannot go from') });
  });

  test('makes no change whose audit entry cannot be written', async () => {
    const { walk, operator, shop } = await start();
    await walk('pricing', 'PendingApproval', 'Approved');
    await execute(database, 'drop table weft_audit');
    await expect(walk('pricing', 'Running')).rejects.toMatchObject(refusal(503));
    expect(await operator.state('pricing')).toMatchObject({ state: 'Approved' });
    expect((await operator.history('pricing')).transitions).toHaveLength(2);
    expect(shop.price()).toBe('control');
  });

  test('serves the control, degraded, while a stored version names a trial that a deploy removed', async () => {
    const before = await start();
    await before.run();
    await before.store(fixed('dear'));

    const { shop, health, operator, store } = await start({ trials: { cheap: 'cheap' } });
    expect(shop.price()).toBe('control');
    expect(health()).toMatchObject({ status: 'degraded' });
    expect((await operator.describe('pricing')).problem).toContain("'dear'");
    await expect(operator.rollback('pricing', 1)).rejects.toMatchObject(refusal(400, "'dear'"));

    await store(fixed('cheap'));
    expect(shop.price()).toBe('cheap');
    expect(health()).toMatchObject({ status: 'up' });
  });

  test('refuses to boot on a database from a newer release', async () => {
    await (await start()).app.close();
    await execute(database, "insert into weft_migrations values (99, 'later')");
    await expect(start()).rejects.toThrow('format 99, from a newer release');
  });
}

describe('on SQLite', () => {
  const execute = (url: string, sql: string) => new Sqlite(url.slice('sqlite:'.length)).exec(sql).close();
  contract(async () => newSqliteUrl(), execute);
});

describeWithPostgres('on PostgreSQL', () => {
  let postgres: PostgresServer;
  beforeAll(async () => {
    postgres = await PostgresServer.start();
  });
  afterAll(() => postgres.remove());

  contract(
    () => postgres.createDatabase(),
    (url, sql) => postgres.query(sql, url),
  );

  test('works in a database that publishes the changes of all its tables', async () => {
    const database = await postgres.createDatabase();
    await postgres.query('create publication everything for all tables', database);
    const { run, shop } = await startNode({ database });
    await run();
    expect(shop.price()).toBe('cheap');
  });

  test('tells another node of a change by a notification, without a poll', async () => {
    const database = await postgres.createDatabase();
    const [a, b] = [await startNode({ database }), await startNode({ database, pollInterval: '1h' })];
    const listening = "select 1 from pg_stat_activity where query like 'listen%' and state = 'idle'";
    await eventually(async () => expect(await postgres.query(listening)).toHaveLength(2));
    await a.run();
    await eventually(() => expect(b.shop.price()).toBe('cheap'));
  });

  test('answers 503 and still closes while the server is frozen', async () => {
    const database = await postgres.createDatabase();
    await (await startNode({ database })).run();
    const { app, walk, shop, health, operator } = await startNode({ database, storeTimeout: '500ms' });
    await eventually(() => expect(shop.price()).toBe('cheap'));
    await postgres.freeze();
    try {
      await expect(walk('pricing', 'Paused')).rejects.toMatchObject(refusal(503));
      await eventually(() => expect(health()).toMatchObject({ status: 'degraded' }));
      expect(shop.price()).toBe('cheap');

      const kill = operator.kill('pricing');
      expect(shop.price()).toBe('control');
      await expect(kill).rejects.toMatchObject({ status: 503, saved: false });
      await app.close();
    } finally {
      postgres.thaw();
    }
  });
});
