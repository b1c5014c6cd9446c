import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { jest } from '@jest/globals';
import { Injectable, Module } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import Sqlite from 'better-sqlite3';
import { AuditSink, type AuditRecord } from 'nestjs-weft';
import { Experiment } from 'nestjs-weft/experiments';
import {
  Governance,
  type ApprovalGate,
  type GateContext,
  type GateOptions,
  type PolicyContext,
} from 'nestjs-weft/governance';
import { SystemChanges } from '../../libs/experiments/src/governance/changes/system-changes.js';
import { Snapshot } from '../../libs/experiments/src/governance/snapshot.js';
import { eventually } from '../support/network.js';
import { fixed, newSqliteUrl, refusal, split, startNode, type NodeOptions } from './harness.js';

const reason = 'because';
const never = () => new Promise<never>(() => {});
const fail = () => {
  throw new Error('secret');
};

afterEach(() => {
  jest.restoreAllMocks();
  jest.useRealTimers();
});

function setClock(moment: string) {
  const timers = ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'setImmediate'] as const;
  jest.useFakeTimers({
    now: new Date(moment),
    doNotFake: [...timers, 'nextTick', 'queueMicrotask', 'performance'],
  });
}

describe('gates', () => {
  const pending = async (gate: Partial<GateOptions>, options?: NodeOptions) => {
    const gates = [{ from: 'PendingApproval', to: 'Approved', ...gate } as GateOptions];
    const node = await startNode({ gates, ...options });
    await node.walk('pricing', 'PendingApproval');
    const approveAs = (id: string, ...roles: string[]) =>
      node.as(id, 'operator', ...roles).approve('pricing');
    const isOpen = async () => (await node.operator.evaluateApprovals('pricing')).approved;
    return { ...node, approveAs, isOpen };
  };

  test('an automatic gate approves, and says so', async () => {
    const { operator } = await pending({ type: 'automatic', name: 'ci' });
    const { gates } = await operator.transition('pricing', 'Approved', { reason });
    expect(gates).toMatchObject([{ gateName: 'ci', status: 'approved' }]);
  });

  test('a role gate lets only that role through, and only guards what it names', async () => {
    const { walk, as } = await pending({ type: 'role', roles: ['approver'], only: ['pricing'] });
    await expect(walk('pricing', 'Approved')).rejects.toMatchObject(refusal(403, 'role approver'));
    await walk('search', 'PendingApproval', 'Approved');
    await as('ann', 'operator', 'approver').transition('pricing', 'Approved', { reason });
  });

  test('a manual gate counts each person once, and neither author', async () => {
    const { as, approveAs, walk } = await pending({ type: 'manual', approvals: 2 });
    await as('eve', 'operator').createVersion('pricing', { configuration: {}, changeDescription: reason });
    for (const id of ['olga', 'eve', 'ann', 'ann']) await approveAs(id);
    await expect(walk('pricing', 'Approved')).rejects.toMatchObject(refusal(403, /pending.*1 of 2/));
    await approveAs('ben');
    await walk('pricing', 'Approved');
  });

  test('a manual gate can count the author, or only a role', async () => {
    const { approveAs, isOpen } = await pending({ type: 'manual', allowAuthor: true, roles: ['lead'] });
    await approveAs('ann');
    expect(await isOpen()).toBe(false);
    await approveAs('olga', 'lead');
    expect(await isOpen()).toBe(true);
  });

  test('approvals are void after a new version, and after a return to Draft', async () => {
    const { approveAs, isOpen, store, walk } = await pending({ type: 'manual' });
    await approveAs('ann');
    await store(fixed('dear'));
    await store({});
    expect(await isOpen()).toBe(false);
    await approveAs('ann');
    expect(await isOpen()).toBe(true);
    await walk('pricing', 'Draft', 'PendingApproval');
    expect(await isOpen()).toBe(false);
  });

  test('one approval opens one manual gate', async () => {
    const { approveAs, walk } = await pending({
      type: 'manual',
      from: undefined,
      to: ['Approved', 'Running'],
    });
    await approveAs('ann');
    await walk('pricing', 'Approved');
    await expect(walk('pricing', 'Running')).rejects.toMatchObject(refusal(403));
  });

  test.each([true, false])("the app's own gate reads the metadata (as a provider: %s)", async (provided) => {
    @Injectable()
    class Tickets {
      open = ['T-1'];
    }
    @Injectable()
    class TicketGate implements ApprovalGate {
      constructor(private readonly tickets: Tickets) {}

      async evaluate({ metadata }: GateContext) {
        const found = this.tickets.open.includes(metadata.ticket as string);
        return found ? { status: 'approved' as const } : { status: 'pending' as const, reason: 'No ticket.' };
      }
    }
    @Module({ providers: provided ? [Tickets, TicketGate] : [Tickets] })
    class TicketsModule {}

    const { operator, walk } = await pending(
      { type: 'custom', provider: TicketGate },
      { imports: [TicketsModule] },
    );
    await expect(walk('pricing', 'Approved')).rejects.toMatchObject(refusal(403, /TicketGate.*No ticket/));
    await operator.transition('pricing', 'Approved', { reason, metadata: { ticket: 'T-1' } });
  });

  test.each([fail, never, () => true, () => ({ status: 'yes' })])(
    'a faulty gate blocks (%#)',
    async (evaluate) => {
      const { walk } = await pending({ type: 'custom', evaluate: evaluate as never }, { checkTimeout: 20 });
      await expect(walk('pricing', 'Approved')).rejects.toMatchObject(refusal(403, /^(?!.*secret).*failed/));
    },
  );

  test('a transition loses if the settings change while its gate thinks', async () => {
    const node = await pending({
      type: 'custom',
      evaluate: async (): Promise<{ status: 'approved' }> => {
        await node.store(fixed('dear'));
        return { status: 'approved' };
      },
    });
    await expect(node.walk('pricing', 'Approved')).rejects.toMatchObject(refusal(409, 'has changed'));
  });
});

describe('policies', () => {
  test('a traffic limit holds for transitions, versions and rollbacks alike', async () => {
    const database = newSqliteUrl();
    await (await startNode({ database })).store(split(80));
    const node = await startNode({ database, policies: [{ type: 'trafficLimit', maxTraffic: 50 }] });
    const blocked = refusal(409, '80% is above the limit of 50%');
    await expect(node.run()).rejects.toMatchObject(blocked);
    await node.store(split(50));
    await node.walk('pricing', 'Running');
    await expect(node.store(split(80))).rejects.toMatchObject(blocked);
    await expect(node.operator.rollback('pricing', 1)).rejects.toMatchObject(blocked);
    expect(await node.operator.describe('pricing')).toMatchObject({ versionNumber: 2, traffic: 50 });
  });

  test('traffic passes its limit only after a stable time, which a rise or a pause starts again', async () => {
    setClock('2026-01-01T00:00Z');
    const { store, run, walk } = await startNode({
      policies: [{ type: 'trafficLimit', maxTraffic: 10, minStableTime: '1h' }],
    });
    await store(split(10));
    await run();
    jest.setSystemTime(new Date('2026-01-01T00:59Z'));
    await expect(store(split(50))).rejects.toMatchObject(refusal(409, '3540 s of the required 3600 s'));
    jest.setSystemTime(new Date('2026-01-01T01:00Z'));
    await store(split(50));
    await store(split(40));
    await expect(store(split(60))).rejects.toMatchObject(refusal(409));
    jest.setSystemTime(new Date('2026-01-02T00:00Z'));
    await walk('pricing', 'Paused');
    await expect(walk('pricing', 'Running')).rejects.toMatchObject(refusal(409));
  });

  test('a time window blocks a start outside it', async () => {
    setClock('2026-01-01T12:00+09:00');
    const window = { start: '22:00', end: '02:00', timeZone: 'Asia/Tokyo' };
    const { run, walk } = await startNode({ policies: [{ type: 'timeWindow', ...window, days: ['Thu'] }] });
    await expect(run()).rejects.toMatchObject(refusal(409, '22:00 to 02:00'));
    jest.setSystemTime(new Date('2026-01-02T01:00+09:00'));
    await walk('pricing', 'Running');
  });

  test("the error rate is that of the trial's real calls", async () => {
    const { run, walk, shop, operator } = await startNode({
      policies: [{ type: 'errorRate', maxErrorRate: 0.25, minimumCalls: 4 }],
    });
    await run();
    shop.failing = true;
    for (let call = 0; call < 3; call++) expect(() => shop.price()).toThrow('broken');
    await walk('pricing', 'Ramping');
    shop.failing = false;
    shop.price();
    await expect(walk('pricing', 'Running')).rejects.toMatchObject(
      refusal(409, "'cheap' has 75% in 4 calls"),
    );
    await operator.kill('pricing', { trial: 'cheap' });
    await walk('pricing', 'Running');
  });

  test('a lesser severity goes into the answer and the audit log, and a dry run stores nothing', async () => {
    const { operator, store } = await startNode({
      policies: [
        { type: 'trafficLimit', maxTraffic: 10, severity: 'Warning' },
        { type: 'custom', name: 'own', evaluate: () => ({ isCompliant: false, severity: 'Error' }) },
        { type: 'custom', only: ['search'], evaluate: fail },
      ],
    });
    const evaluations = [
      {
        policyName: 'trafficLimit',
        isCompliant: false,
        severity: 'Warning',
        reason: expect.stringContaining('20%'),
      },
      { policyName: 'own', isCompliant: false, severity: 'Error', reason: '' },
    ];
    expect(await operator.evaluatePolicies('pricing', { configuration: split(20) })).toEqual({
      experimentName: 'pricing',
      allCriticalPoliciesCompliant: true,
      evaluations,
    });
    expect(await operator.evaluatePolicies('search')).toMatchObject({ allCriticalPoliciesCompliant: false });
    expect(await store(split(20))).toMatchObject({ evaluations });
    expect((await operator.audit('pricing')).entries).toMatchObject([{ details: { evaluations } }]);
  });

  test("the app's own policy is told the states, the proposal, the time, the others and the trials", async () => {
    setClock('2026-01-01T00:00Z');
    const evaluate = jest.fn((_context: PolicyContext) => ({ isCompliant: true }));
    const { run, store, shop } = await startNode({
      policies: [{ type: 'custom', provider: 'POLICY' }],
      providers: [{ provide: 'POLICY', useValue: { evaluate } }],
    });
    await run('search');
    await run();
    jest.setSystemTime(new Date('2026-01-01T00:01Z'));
    shop.price();
    await store(split(30));
    const context = evaluate.mock.lastCall![0];
    expect(context).toMatchObject({
      action: 'version',
      currentState: 'Running',
      targetState: 'Running',
      settings: split(30),
      currentSettings: fixed('cheap'),
      runningTime: 60_000,
      runningExperiments: ['search'],
    });
    expect(context.trials.find(({ key }) => key === 'cheap')).toMatchObject({
      calls: 1,
      errorRate: 0,
      latency: { p50: expect.any(Number), p95: expect.any(Number), p99: expect.any(Number) },
    });
  });

  test.each([fail, never, () => true])('a faulty policy blocks, even as Info (%#)', async (evaluate) => {
    const policies = [{ type: 'custom', severity: 'Info', evaluate: evaluate as never }] as const;
    const { store } = await startNode({ policies, checkTimeout: 20 });
    await expect(store({})).rejects.toMatchObject(refusal(409, 'failed'));
  });
});

test('nothing blocks a kill, a pause or a move to RolledBack, not even a transition that hangs', async () => {
  let stuck = false;
  const { run, walk, operator, shop } = await startNode({
    gates: [{ to: ['Paused', 'RolledBack'], type: 'custom', evaluate: fail }],
    policies: [{ type: 'custom', evaluate: () => (stuck ? never() : { isCompliant: true }) }],
    checkTimeout: '1h',
  });
  await run();
  stuck = true;
  void walk('pricing', 'Ramping');
  await operator.kill('pricing');
  expect(shop.price()).toBe('control');
  await Promise.all([operator.transition('pricing', 'Paused'), operator.transition('pricing', 'RolledBack')]);
  expect(await operator.state('pricing')).toMatchObject({ state: 'RolledBack' });
});

test('a revival opens no experiment that is not running, and a restart of it lifts no kill', async () => {
  const { operator, run, walk, shop } = await startNode({});
  await operator.revive('pricing');
  expect(shop.price()).toBe('control');
  await run();
  await operator.kill('pricing');
  await walk('pricing', 'Paused', 'Running');
  expect(shop.price()).toBe('control');
  expect((await operator.revive('pricing', { trial: 'cheap' })).killed).toEqual({
    all: false,
    trials: ['dear'],
  });
  expect(shop.price()).toBe('cheap');
  await expect(operator.kill('pricing', { trial: 'chep' })).rejects.toMatchObject(
    refusal(400, /trial: .*'cheap'/),
  );
});

test('a node that cannot open its file serves the control, and recovers when it can', async () => {
  const database = `${newSqliteUrl()}/weft.db`;
  const folder = dirname(database.slice('sqlite:'.length));
  writeFileSync(folder, 'a file where the folder should be');
  const { shop, health, operator, run } = await startNode({ database, pollInterval: 20 });
  expect(shop.price()).toBe('control');
  expect(health()).toMatchObject({ status: 'degraded', governance: { loaded: false } });
  await expect(operator.state('pricing')).rejects.toMatchObject(refusal(503));

  rmSync(folder);
  mkdirSync(folder);
  await eventually(() => expect(health()).toMatchObject({ status: 'up' }));
  await run();
  expect(shop.price()).toBe('cheap');
});

test('a file that reads but takes no writes degrades health, and a kill waits for it', async () => {
  const database = newSqliteUrl();
  const { run, walk, health, experiments, operator, shop } = await startNode({
    database,
    storeTimeout: 50,
    pollInterval: 20,
  });
  await run();
  const locker = new Sqlite(database.slice('sqlite:'.length)).exec('begin immediate');
  await expect(walk('pricing', 'Paused')).rejects.toMatchObject(refusal(503));
  expect(health()).toMatchObject({ status: 'degraded' });
  await expect(experiments.kill('pricing')).rejects.toThrow('was not saved');
  await expect(experiments.revive('pricing')).rejects.toMatchObject(refusal(503));
  expect(shop.price()).toBe('control');

  locker.close();
  await experiments.revive('pricing');
  await eventually(() => expect(health()).toMatchObject({ status: 'up' }));
  expect(shop.price()).toBe('cheap');
  expect((await operator.audit('pricing')).entries.slice(3)).toMatchObject([
    { action: 'kill' },
    { action: 'revive' },
  ]);
});

test('an experiment of a lazily loaded module gets what was stored for it, and can be stopped without it', async () => {
  @Injectable()
  class Late {
    @Experiment('pricing2', { trials: { other: 'other' } })
    answer() {
      return 'control';
    }

    other() {
      return 'other';
    }
  }
  @Module({ providers: [Late] })
  class LateModule {}
  const database = newSqliteUrl();
  const eager = await startNode({ database, imports: [LateModule] });
  await eager.operator.createVersion('pricing2', {
    configuration: fixed('other'),
    changeDescription: reason,
  });
  await eager.run('pricing2');

  const lazy = await startNode({ database });
  const loaded = await lazy.app.get(LazyModuleLoader).load(() => LateModule, { logger: false });
  expect(loaded.get(Late).answer()).toBe('other');

  const { operator, walk, health } = await startNode({ database });
  expect(health()).toMatchObject({ status: 'up' });
  expect((await operator.describe('pricing2')).problem).toContain('no longer has');
  await expect(walk('pricing2', 'Ramping')).rejects.toMatchObject(refusal(404));
  await operator.kill('pricing2');
  await walk('pricing2', 'Archived');
});

test('a version that this release cannot read means the control, and degraded health', async () => {
  const database = newSqliteUrl();
  const before = await startNode({ database });
  await before.store({});
  await before.run();
  new Sqlite(database.slice('sqlite:'.length))
    .exec(`update weft_versions set configuration = '{"newer":1}'`)
    .close();

  const { shop, health, store } = await startNode({ database });
  expect([shop.price(), health()]).toMatchObject([
    'control',
    { status: 'degraded', unreadableVersions: ['pricing'] },
  ]);
  await store({});
  expect([shop.price(), health()]).toMatchObject(['cheap', { status: 'up' }]);
});

test("the app's sinks get every change and refusal, and one that fails blocks nothing", async () => {
  const records: AuditRecord[] = [];
  class BrokenSink extends AuditSink {
    write = fail;
  }
  const sink = { provide: AuditSink, useValue: { write: (record: AuditRecord) => records.push(record) } };
  const { app, walk } = await startNode({ providers: [BrokenSink, sink] });
  await walk('pricing', 'PendingApproval');
  await expect(walk('pricing', 'Running')).rejects.toMatchObject(refusal(409));
  await expect(app.get(Governance).kill('pricing')).rejects.toMatchObject(refusal(401));
  const details = { experimentName: 'pricing', reason: 'to PendingApproval', from: 'Draft' };
  await eventually(() =>
    expect(records).toMatchObject([
      { action: 'governance.transition', actor: 'olga', outcome: 'success', details },
      { action: 'governance.transition', outcome: 'denied', details: { refusal: { status: 409 } } },
      { action: 'governance.kill', actor: null, outcome: 'denied' },
    ]),
  );
});

describe('the system', () => {
  test('acts once among several nodes, past gates, with its evidence in the audit log', async () => {
    const options: NodeOptions = { database: newSqliteUrl(), gates: [{ to: 'Ramping', type: 'manual' }] };
    const [a, b] = [await startNode(options), await startNode(options)];
    await a.run();
    const seen = a.app.get(Snapshot).get('pricing');
    const change = { to: 'Ramping', configuration: { ...split(5) }, reason, evidence: { users: 9 } } as const;
    const outcomes = await Promise.all([a, b].map(({ app }) => app.get(SystemChanges).make(seen, change)));
    expect(outcomes.map(({ status }) => status).sort()).toEqual(['done', 'overtaken']);
    expect((await a.operator.audit('pricing')).entries.slice(3)).toMatchObject([
      { action: 'version', actor: 'system', details: { evidence: { users: 9 } } },
      { action: 'transition', actor: 'system' },
    ]);
  });

  test('obeys policies, and logs a repeated refusal once', async () => {
    const { app, run, operator, store } = await startNode({
      policies: [{ type: 'trafficLimit', maxTraffic: 10 }],
    });
    await store(split(5));
    await run();
    const raise = () =>
      app
        .get(SystemChanges)
        .make(app.get(Snapshot).get('pricing'), { configuration: { ...split(50) }, reason });
    expect([await raise(), await raise()]).toMatchObject([{ status: 'blocked' }, { status: 'blocked' }]);
    const { entries } = await operator.audit('pricing');
    expect(entries.filter(({ outcome }) => outcome === 'refused')).toHaveLength(1);
    expect(await operator.describe('pricing')).toMatchObject({ state: 'Running', traffic: 5 });
  });
});

test.each([
  [{ roles: undefined }, 'roles is undefined: it is required'],
  [{ polices: [] }, "Did you mean 'policies'?"],
  [{ gates: [{ to: 'Aproved', type: 'automatic' }] }, 'gates.0.to'],
  [{ gates: [{ from: 'Draft', to: 'Running', type: 'automatic' }] }, 'gates.0 guards no transition'],
  [{ gates: [{ to: 'Running', type: 'custom' }] }, "either 'provider' or 'evaluate'"],
  [{ gates: [{ to: 'Running', type: 'custom', provider: 'GONE' }] }, "'gates' names GONE"],
  [{ guards: [class NoGuard {}] }, 'NoGuard, which has no method canActivate()'],
  [{ policies: [{ type: 'trafficLimit', maxTraffic: 150 }] }, 'policies.0.maxTraffic is 150'],
  [
    { policies: [{ type: 'timeWindow', start: '09:00', end: '17:00', timeZone: 'Mars' }] },
    "timeZone is 'Mars'",
  ],
  [{ path: 'api/:tenant' }, 'expected a fixed path'],
  [{ trustedOrigins: ['example.com'] }, 'expected an origin'],
])('bad options stop the boot: %j', async (options, message) => {
  await expect(startNode(options as NodeOptions)).rejects.toThrow(message);
});
