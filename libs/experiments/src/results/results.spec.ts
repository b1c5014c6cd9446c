import { bootShop, comparisonOf, evenSplit, users } from '../../../../test/support/shop.js';
import { chance, change, metrics, pass, useFakeTime, type Shop } from '../../../../test/support/results.js';
import { formatReport } from '../analysis/index.js';
import { type ExperimentSettings } from '../definition/settings.js';
import { splitHash } from '../selection/split.mode.js';

useFakeTime();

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

  it('says so when no user differs from another', async () => {
    const shop = await bootShop({});
    shop.visitAll(users(100));
    expect((await shop.results()).reason).toBe('cheap: No difference in errors has been seen so far.');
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
