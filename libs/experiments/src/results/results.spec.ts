import { jest } from '@jest/globals';
import { Logger } from '@nestjs/common';
import fc from 'fast-check';
import {
  bootShop,
  comparisonOf,
  evenSplit,
  failInCheap,
  users,
  usersIn,
} from '../../../../test/support/shop.js';
import { compareMeans, formatReport, summarize } from '../analysis/index.js';
import { settingsSchema, type ExperimentSettings } from '../definition/settings.js';
import { FlagStore } from '../flags/flag-store.js';
import { ExperimentRegistry } from '../registry/experiment-registry.js';
import { splitHash } from '../selection/split.mode.js';
import { NEVER } from './stamp.js';
import { emptyRecord, mergeRecords, type UserRecord } from './storing/user-record.js';

type Shop = Awaited<ReturnType<typeof bootShop>>;

const metrics = {
  revenue: { type: 'continuous' },
  bought: { type: 'binary' },
  clicks: { type: 'count' },
} as const;
const chance = splitHash('chance');
const pass = (milliseconds: number) => jest.advanceTimersByTimeAsync(milliseconds);
const change = ({ app }: Shop, settings: ExperimentSettings) =>
  app.get(ExperimentRegistry).apply('pricing', 'file', settingsSchema.parse(settings));
let warnings: string[];

beforeEach(() => {
  jest.useFakeTimers({ now: new Date('2030-01-01T00:00:00Z'), doNotFake: ['nextTick'] });
  warnings = [];
  jest.spyOn(Logger.prototype, 'warn').mockImplementation((message) => void warnings.push(String(message)));
});

afterEach(() => {
  jest.useRealTimers();
  jest.restoreAllMocks();
});

describe('collecting', () => {
  it('compares users and not calls, across flushes', async () => {
    const shop = await bootShop({ metrics });
    const spent: Record<string, number[]> = { control: [], cheap: [] };
    for (const [index, user] of users(400).entries()) {
      spent[shop.visit(user)]!.push((index % 4) * 2.5);
      for (let times = index % 4; times > 0; times--) {
        shop.visit(user);
        for (const metric of Object.keys(metrics))
          shop.track(user, metric, metric === 'clicks' ? undefined : 2.5);
        if (index % 50 === 2) await shop.results();
      }
    }
    const results = await shop.results();
    const [control, cheap] = [summarize(spent.control!), summarize(spent.cheap!)];
    expect(results.trials.map((trial) => trial.users)).toEqual([control.n, cheap.n, 0]);
    expect(comparisonOf(results, 'revenue')).toMatchObject(
      compareMeans(control, cheap, { sequential: true }),
    );
    expect(comparisonOf(results, 'clicks').trialMean).toBeCloseTo(cheap.mean / 2.5);
    expect(comparisonOf(results, 'bought').trialMean).toBeCloseTo(
      spent.cheap!.filter(Boolean).length / cheap.n,
    );
  });

  it('counts a failure and its time in the assigned trial, though the control answered', async () => {
    const shop = await bootShop({});
    const served = shop.visitAll(users(100), (trial) => {
      if (trial === 'cheap') jest.advanceTimersByTime(5);
      failInCheap(trial);
    });
    const results = await shop.results();
    expect(served).toBe(0);
    expect(comparisonOf(results, 'errors')).toMatchObject({ effect: 1, verdict: 'worse' });
    expect(comparisonOf(results, 'latency')).toMatchObject({ effect: expect.closeTo(5), verdict: 'worse' });
    expect(results.trials[1]).toMatchObject({ errors: results.trials[1]!.users, verdict: 'worse' });
  });

  it('leaves out users outside the traffic, and what was tracked before the first exposure', async () => {
    const shop = await bootShop({ metrics, select: { ...evenSplit, traffic: 20 } });
    for (const user of users(1000)) {
      shop.track(user, 'revenue', 100);
      shop.visit(user, () => shop.experiments.track('revenue', 1));
    }
    const results = await shop.results();
    expect(Math.abs(usersIn(results) - 200)).toBeLessThan(40);
    expect(comparisonOf(results, 'revenue')).toMatchObject({ controlMean: 1, trialMean: 1 });
  });

  it('starts a phase when users are reshuffled, and never pools it, but keeps one as traffic rises', async () => {
    const shop = await bootShop({ select: { ...evenSplit, traffic: 50 } });
    shop.visitAll(users(100));
    change(shop, { select: { mode: 'split', weights: { control: 50, cheap: 50 } } });
    shop.visitAll(users(100));
    change(shop, { select: { ...evenSplit, seed: 'again' } });
    shop.visitAll(users(30));
    change(shop, { select: evenSplit });
    shop.visitAll(users(7));
    const results = await shop.results();
    expect(results.phases.map((phase) => phase.users)).toEqual([100, 30, 7]);
    expect([usersIn(results), usersIn(await shop.results(1))]).toEqual([7, 100]);
    await expect(shop.results(9)).rejects.toThrow('has no phase 9. It has 1, 2, 3.');
  });

  it('starts a phase when its flag changes', async () => {
    const flag = { id: 'pricing', enabled: false };
    const flags = { feature_management: { feature_flags: [flag] } };
    const shop = await bootShop({ select: { mode: 'flag', trial: 'cheap' } }, { flags });
    shop.visitAll(users(20));
    flag.enabled = true;
    shop.app.get(FlagStore).onModuleInit();
    expect(shop.visitAll(users(20))).toBe(1);
    expect(await shop.results()).toMatchObject({ phase: 2, switchedUsers: 0 });
  });

  it.each([NaN, Infinity, '5', null, 1n, 1e200])('refuses the value %p with one warning', async (value) => {
    const shop = await bootShop({ metrics });
    for (const user of users(30)) shop.visit(user, () => shop.experiments.track('revenue', value as number));
    const results = await shop.results();
    expect(warnings).toEqual([expect.stringContaining("track('revenue') refused")]);
    expect(results.refused).toBe(30);
    expect(comparisonOf(results, 'revenue')).toMatchObject({ trialMean: 0, p: 1 });
  });

  it('warns once of a metric that nothing declares', async () => {
    const shop = await bootShop({ metrics });
    for (const user of users(3)) shop.track(user, 'revenu');
    expect(warnings).toEqual([expect.stringContaining("Did you mean 'revenue'")]);
  });

  it('keeps no more than maxUsers, and shows what it dropped', async () => {
    const shop = await bootShop({}, { results: { maxUsers: 50 } });
    shop.visitAll(users(500));
    shop.visit('user-0');
    const results = await shop.results();
    expect([usersIn(results), results.dropped]).toEqual([50, 450]);
    expect(warnings).toEqual([expect.stringContaining('Raise results.maxUsers')]);
    expect(results.trials[0]!.calls + results.trials[1]!.calls).toBe(51);
  });

  it('forgets a user after the retention, and keeps the totals', async () => {
    const shop = await bootShop({ metrics }, { results: { retention: '5s' } });
    shop.visitAll(users(40));
    await pass(12_000);
    for (const user of users(40)) shop.track(user, 'bought');
    const results = await shop.results();
    expect([usersIn(results), comparisonOf(results, 'bought').trialMean]).toEqual([40, 0]);
  });

  it('refuses an unknown option', async () => {
    await expect(bootShop({}, { results: { intervall: 5 } as never })).rejects.toThrow(/interval/);
  });

  it("joins a user's records to the same whole in any order", () => {
    const part = (at: number, exposes: boolean): UserRecord =>
      exposes
        ? { ...emptyRecord(), trial: 'a', since: at, calls: 1 }
        : { ...emptyRecord(), early: [['m', 2 ** at, at]] };
    const events = fc.uniqueArray(fc.tuple(fc.nat(30), fc.boolean()), { selector: ([at]) => at });
    const isOrderless = fc.property(events, (arrived) => {
      const whole = arrived.reduce((sum, event) => mergeRecords(sum, part(...event), 32), emptyRecord());
      const since = Math.min(NEVER, ...arrived.filter(([, exposes]) => exposes).map(([at]) => at));
      const counted = arrived.filter(([at, exposes]) => !exposes && at > since);
      expect(whole.amounts?.[0]?.[1] ?? 0).toBe(counted.reduce((sum, [at]) => sum + 2 ** at, 0));
    });
    fc.assert(isOrderless, { seed: 7 });
  });
});

describe('reading results', () => {
  const buy = (shop: Shop, rates: Record<string, number>, identities = users(4000)) => {
    for (const user of identities) if (chance(user) < rates[shop.visit(user)]!) shop.track(user, 'bought');
  };

  it('knows nothing before any user', async () => {
    const results = await (await bootShop({ metrics })).results();
    expect(results).toMatchObject({ verdict: 'not yet known', sampleRatioP: 1, timeline: [], phase: 1 });
    expect(results.comparisons.map(({ p }) => p)).toEqual(Array(10).fill(1));
  });

  it.each([
    ['increase', 0.3, 'better'],
    ['decrease', 0.3, 'worse'],
    ['increase', 0.2, 'not yet known'],
  ] as const)('with the goal %s, calls a rate of %d against 0.2 %s', async (goal, cheap, verdict) => {
    const shop = await bootShop({ metrics: { bought: { type: 'binary', goal } } });
    buy(shop, { control: 0.2, cheap });
    expect((await shop.results()).trials[1]).toMatchObject({
      verdict,
      reason: expect.stringContaining('bought'),
    });
  });

  it('follows the settings for the test, alpha, tuning and correction', async () => {
    const shop = await bootShop({ metrics });
    buy(shop, { control: 0.2, cheap: 0.26 });
    const under = async (analysis: ExperimentSettings['analysis']) => {
      change(shop, { analysis });
      const { interval, adjustedP } = comparisonOf(await shop.results(), 'bought');
      return { width: interval[1] - interval[0], adjustedP };
    };
    const usual = await under({});
    expect((await under({ test: 'fixed' })).width).toBeLessThan(usual.width);
    expect((await under({ alpha: 0.01 })).width).toBeGreaterThan(usual.width);
    expect((await under({ tuning: 1e6 })).width).toBeGreaterThan(usual.width);
    expect((await under({ correction: 'none' })).adjustedP).toBeLessThan(usual.adjustedP);
  });

  it('does not trust a broken sample ratio, but allows for a killed trial', async () => {
    const shop = await bootShop({ select: { mode: 'sticky' } });
    await shop.experiments.kill('pricing', 'dear');
    shop.visitAll(users(600));
    await shop.experiments.revive('pricing');
    expect((await shop.results()).verdict).toBe('not yet known');

    change(shop, { select: evenSplit });
    shop.visitAll(users(600).filter((user, index) => splitHash('pricing')(user) < 0.5 || index % 2 === 0));
    const { verdict, reason } = await shop.results();
    expect([verdict, reason]).toEqual(['not to be trusted', expect.stringContaining('sample ratio')]);
  });

  it('does not trust results whose users meet several trials', async () => {
    const shop = await bootShop({ select: { mode: 'config', key: 'WEFT_TEST_TRIAL' } });
    for (const trial of ['control', 'cheap']) {
      process.env.WEFT_TEST_TRIAL = trial;
      shop.visitAll(users(30));
    }
    delete process.env.WEFT_TEST_TRIAL;
    expect(await shop.results()).toMatchObject({ verdict: 'not to be trusted', switchedUsers: 30 });
  });

  it('keeps the variance of large, close values that arrive after their users', async () => {
    const shop = await bootShop({ metrics });
    shop.visitAll(users(200));
    await shop.results();
    for (const [index, user] of users(200).entries()) {
      shop.track(user, 'revenue', 1e12 + (index % 3));
      shop.track(user, 'clicks', index % 3);
    }
    const results = await shop.results();
    expect(comparisonOf(results, 'revenue').standardError).toBe(
      comparisonOf(results, 'clicks').standardError,
    );
  });

  it('narrows the interval by what users tracked before entering, with cuped', async () => {
    const shop = await bootShop({ metrics: { ...metrics, revenue: { type: 'continuous', cuped: true } } });
    for (const after of [false, true]) {
      for (const [index, user] of users(500).entries()) {
        const value = chance(user) * 100 + (after ? (index % 3) + Number(shop.visit(user) === 'cheap') : 0);
        for (const metric of ['revenue', 'clicks']) shop.track(user, metric, value);
      }
      await shop.results();
    }
    const results = await shop.results();
    expect(comparisonOf(results, 'revenue')).toMatchObject({
      verdict: 'better',
      effect: expect.closeTo(1, 0),
    });
    expect(comparisonOf(results, 'clicks').verdict).toBe('not yet known');
  });

  it('keeps a bounded timeline that ends in the present', async () => {
    const shop = await bootShop({}, { results: { interval: '10s' } });
    for (const user of users(300)) {
      shop.visit(user);
      await pass(10_000);
    }
    const { timeline, trials } = await shop.results();
    expect(timeline.length).toBeGreaterThan(50);
    expect(timeline.length).toBeLessThanOrEqual(121);
    expect(timeline[0]!.time).toBe('2030-01-01T00:00:10.000Z');
    expect(trials).toMatchObject(timeline.at(-1)!.trials);
  });

  it('writes reports in which names stay text', async () => {
    const name = '=cmd|"<b>",\n[x](y)';
    const shop = await bootShop({ metrics: { [name]: { type: 'count' }, ['__proto__']: { type: 'count' } } });
    for (const user of users(50))
      shop.visit(user, (trial) => shop.experiments.track(name, trial === 'cheap' ? 1 : 3));
    const results = await shop.results();
    expect(formatReport(results, 'csv')).toMatch(/,"'=cmd\|""<b>"",\n\[x\]\(y\)",cheap,\d+,\d+,3,1,-2,/);
    expect(formatReport(results, 'markdown')).toContain('| =cmd\\|"&lt;b&gt;", \\[x\\](y) | cheap | -2 |');
    expect(JSON.parse(formatReport(results, 'json')).comparisons[2].metric).toBe('__proto__');
    expect(() => formatReport(results, 'cvs' as never)).toThrow('csv');
  });
});

describe('guardrails without governance', () => {
  it('kill a harmful experiment by themselves, and judge it afresh once revived', async () => {
    const shop = await bootShop({ guardrails: [{ metric: 'errors' }] });
    shop.visitAll(users(100), failInCheap);
    await pass(1000);
    expect(shop.visitAll(users(100))).toBe(0);
    expect((await shop.results()).guardrails[0]).toMatchObject({ trial: 'cheap', breached: true, harm: 1 });
    expect(warnings).toEqual([expect.stringContaining('guardrail on errors')]);

    await shop.experiments.revive('pricing');
    await pass(3000);
    expect(shop.visitAll(users(100))).toBeGreaterThan(0.3);
    expect((await shop.results()).phase).toBe(2);
  });

  it.each([
    [{ tolerance: 0.1 }, -0.5, true],
    [{ tolerance: 0.6 }, -0.5, false],
    [{}, 0.5, false],
  ])('with %j and an effect of %d, stop: %p', async (guardrail, effect, stops) => {
    const shop = await bootShop({ metrics, guardrails: [{ metric: 'revenue', ...guardrail }] });
    for (const user of users(1000))
      shop.track(user, 'revenue', chance(user) + (shop.visit(user) === 'cheap' ? effect : 0));
    await pass(1000);
    expect(shop.visitAll(users(50)) === 0).toBe(stops);
  });

  it('do not take a small trial that has not yet met a rare event for harm', async () => {
    const select = { mode: 'split', weights: { control: 99, cheap: 1 } };
    const shop = await bootShop({ metrics, select, guardrails: [{ metric: 'bought' }] });
    for (const user of users(3000))
      if (shop.visit(user) === 'control' && chance(user) < 0.02) shop.track(user, 'bought');
    const results = await shop.results();
    expect([results.guardrails[0]!.breached, results.verdict]).toEqual([false, 'not yet known']);
  });
});

describe('a ramp without governance', () => {
  const stageOf = async (shop: Shop) => (await shop.results()).ramp!.stage;

  it('starts at its first stage, waits for the hold and the users, and ships the trial', async () => {
    const ramp = [
      { traffic: 10, hold: '10s' },
      { traffic: 50, minimumUsers: 400 },
      { traffic: 100, weights: { cheap: 1 } },
    ] as const;
    const shop = await bootShop({ ramp });
    expect(shop.visitAll(users(1000))).toBeCloseTo(0.05, 1);
    await pass(9000);
    expect(await stageOf(shop)).toBe(1);
    await pass(5000);
    expect((await shop.results()).ramp).toMatchObject({
      traffic: 50,
      waitingFor: [expect.stringMatching(/^400 users/)],
    });
    expect(shop.visitAll(users(1000))).toBeCloseTo(0.25, 1);
    await pass(1000);
    expect(shop.visitAll(users(1000))).toBe(1);
    expect(await shop.results()).toMatchObject({ phase: 2, ramp: { status: 'complete' } });
  });

  it('starts stages at their dates', async () => {
    const ramp = [
      { traffic: 20, at: '2030-01-01T00:00:05Z' },
      { traffic: 100, at: '2030-01-01T00:00:20Z' },
    ];
    const shop = await bootShop({ ramp });
    const shares = [shop.visitAll(users(1000))];
    for (const wait of [19_000, 1000]) {
      await pass(wait);
      shares.push(shop.visitAll(users(1000)));
    }
    expect(shares).toEqual([0, expect.closeTo(0.1, 1), expect.closeTo(0.5, 1)]);
  });

  it('stays while the sample ratio is off', async () => {
    const shop = await bootShop({ ramp: [{ traffic: 50, minimumUsers: 50 }, { traffic: 100 }] });
    shop.visitAll(users(1000).filter((user) => splitHash('pricing')(user) < 0.5));
    await pass(5000);
    expect((await shop.results()).ramp).toMatchObject({
      stage: 1,
      waitingFor: [expect.stringContaining('sample ratio')],
    });
  });

  it('does not count the time of a kill towards a hold', async () => {
    const shop = await bootShop({ ramp: [{ traffic: 10, hold: '10s' }, { traffic: 100 }] });
    await shop.experiments.kill('pricing');
    await pass(20_000);
    await shop.experiments.revive('pricing');
    await pass(9000);
    expect(await stageOf(shop)).toBe(1);
    await pass(1000);
    expect(await stageOf(shop)).toBe(2);
  });

  it('leaves no timer behind, also when bad settings stop the boot', async () => {
    await expect(bootShop({ select: { mode: 'fixed', trial: 'nope' } })).rejects.toThrow('nope');
    await (await bootShop({ ramp: [{ traffic: 10 }] })).app.close();
    expect(jest.getTimerCount()).toBe(0);
  });
});

describe('the bandit mode', () => {
  const rates: Record<string, number> = { control: 0.1, cheap: 0.4, dear: 0.15 };
  const play = async (select: object, goal: 'increase' | 'decrease' = 'increase') => {
    const shop = await bootShop({
      select: { mode: 'bandit', metric: 'bought', ...select },
      metrics: { bought: { type: 'binary', goal } },
    });
    const trials = users(4000).map((user) => {
      const trial = shop.visit(user);
      if (chance(user) < rates[trial]!) shop.track(user, 'bought');
      return trial;
    });
    const shareOf = (key: string) => trials.slice(2000).filter((trial) => trial === key).length / 2000;
    return { shop, trials, shareOf };
  };

  it.each(['thompson', 'epsilon-greedy', 'ucb1'])(
    '%s favours the best trial, and keeps a floor',
    async (algorithm) => {
      const { shareOf } = await play({ algorithm });
      expect(shareOf('cheap')).toBeGreaterThan(0.8);
      expect(Math.min(shareOf('control'), shareOf('dear'))).toBeGreaterThan(0.035);
    },
  );

  it('follows floor, epsilon and the goal', async () => {
    expect((await play({ floor: 0.2 })).shareOf('control')).toBeCloseTo(0.2, 1);
    expect((await play({ algorithm: 'epsilon-greedy', epsilon: 0.6 })).shareOf('control')).toBeCloseTo(
      0.2,
      1,
    );
    expect((await play({}, 'decrease')).shareOf('cheap')).toBeLessThan(0.1);
  });

  it('keeps each user in one trial, and claims no significance', async () => {
    const { shop, trials } = await play({});
    expect(users(4000).map((user) => shop.visit(user))).toEqual(trials);
    const results = await shop.results();
    expect(results).toMatchObject({ test: 'none', verdict: 'not yet known', sampleRatioP: 1 });
    expect(comparisonOf(results, 'bought')).toMatchObject({ p: 1, effect: expect.closeTo(0.3, 1) });
  });
});
