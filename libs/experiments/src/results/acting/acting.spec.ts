import { jest } from '@jest/globals';
import { bootShop, failInCheap, users } from '../../../../../test/support/shop.js';
import { chance, metrics, pass, useFakeTime, type Shop } from '../../../../../test/support/results.js';
import { splitHash } from '../../selection/split.mode.js';

const warnings = useFakeTime();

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

  it('act as soon as results show a breach, without waiting for the interval', async () => {
    const shop = await bootShop({
      guardrails: [{ metric: 'errors' }],
      ramp: [{ traffic: 50, hold: '1h' }, { traffic: 100 }],
    });
    shop.visitAll(users(200), failInCheap);
    expect(await shop.results()).toMatchObject({
      phase: 1,
      trials: [{}, { verdict: 'worse' }, {}],
      ramp: { status: 'stopped' },
    });
    expect(shop.visitAll(users(200))).toBe(0);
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
