import { jest } from '@jest/globals';
import fc from 'fast-check';
import {
  bootShop,
  comparisonOf,
  evenSplit,
  failInCheap,
  users,
  usersIn,
} from '../../../../../test/support/shop.js';
import { change, metrics, pass, useFakeTime } from '../../../../../test/support/results.js';
import { compareMeans, summarize } from '../../analysis/index.js';
import { FlagStore } from '../../flags/flag-store.js';
import { NEVER } from '../stamp.js';
import { emptyRecord, mergeRecords, type UserRecord } from '../storing/user-record.js';

const warnings = useFakeTime();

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
