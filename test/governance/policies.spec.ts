import { jest } from '@jest/globals';
import { type PolicyContext } from 'nestjs-weft/governance';
import { fail, fixed, never, newSqliteUrl, refusal, split, startNode } from './harness.js';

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
      policies: [{ type: 'trafficLimit', maxTraffic: 10, minimumStableTime: '1h' }],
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
