import fc from 'fast-check';
import { ExactSums } from './exact-sums.js';
import {
  benjaminiHochberg,
  compareMeans,
  compareProportions,
  cuped,
  holm,
  mannWhitney,
  power,
  sampleRatioP,
  sampleSize,
  summarize,
} from './index.js';

const a = (n: number) => ({ n, sum: 1396.87, sumOfSquares: 52377.9767 });
const b = { n: 3461, sum: 2422.7, sumOfSquares: 134698.29 };
const near = (value: number, digits = 4) => expect.closeTo(value, digits);
const seeded = { seed: 7, numRuns: 200 };

describe('compareMeans', () => {
  it("gives gbstats' values for Welch's test", () => {
    expect(compareMeans(a(3407), b)).toEqual({
      effect: near(0.29),
      standardError: near(0.12478),
      interval: [near(0.04538), near(0.53462)],
      p: near(0.02016),
    });
  });

  it("gives gbstats' values for a relative sequential test", () => {
    expect(compareMeans(a(3000), b, { relative: true, sequential: { tuning: 1000 } })).toEqual({
      effect: near(0.50336),
      standardError: near(0.33341),
      interval: [near(-0.55844), near(1.56516)],
      p: 1,
    });
  });

  it("gives gbstats' one-sided sequential bound, in either direction", () => {
    const greater = compareMeans(a(3000), b, { sequential: true, alternative: 'greater' });
    const less = compareMeans(b, a(3000), { sequential: true, alternative: 'less' });
    expect(greater.interval).toEqual([near(-0.12657), Infinity]);
    expect(less.interval).toEqual([-Infinity, near(0.12657)]);
  });

  it('has an interval that leaves out 0 exactly when p is below alpha', () => {
    const side = fc.record({
      n: fc.integer({ min: 2, max: 5e6 }),
      mean: fc.integer({ min: -50, max: 50 }).map((mean) => mean / 100),
      variance: fc.integer({ min: 0, max: 100 }),
    });
    const options = fc.record({
      relative: fc.boolean(),
      sequential: fc.boolean(),
      alpha: fc.constantFrom(0.01, 0.05, 0.2),
      alternative: fc.constantFrom(...(['two-sided', 'greater', 'less'] as const)),
    });
    const agrees = fc.property(side, side, options, (control, trial, test) => {
      const { interval, p } = compareMeans(control, trial, test);
      expect(p >= 0 && p <= 1).toBe(true);
      expect(interval[0] > 0 || interval[1] < 0).toBe(p < test.alpha);
    });
    fc.assert(agrees, { ...seeded, numRuns: 1000 });
  });

  it('claims nothing without users, with one user, or relative to a mean of 0', () => {
    const unknown = { interval: [-Infinity, Infinity], p: 1 };
    expect(compareMeans({ n: 0, sum: 0, sumOfSquares: 0 }, b)).toMatchObject({ effect: 0, ...unknown });
    expect(compareMeans({ n: 1, sum: 1, sumOfSquares: 1 }, b)).toMatchObject(unknown);
    expect(compareMeans({ n: 9, sum: 0, sumOfSquares: 0 }, b, { relative: true })).toMatchObject(unknown);
  });

  it('finds no difference between equal constants', () => {
    const side = { n: 10, sum: 1, sumOfSquares: 0.1 };
    expect(compareMeans(side, side)).toMatchObject({ effect: 0, p: 1 });
  });

  it.each([0.1, 0.7, -19.99, 1e9 + 0.1, 1e-163])(
    'takes the running sums of a constant %d as equal',
    (value) => {
      const sides = [0, 1, 2, 3, 10, 1000, 100_000].map((n) => {
        const side = { n, sum: 0, sumOfSquares: 0 };
        for (let user = 0; user < n; user++) {
          side.sum += value;
          side.sumOfSquares += value * value;
        }
        return side;
      });
      for (const control of sides)
        for (const trial of sides) expect(compareMeans(control, trial).p).toBeGreaterThan(0.5);
    },
  );

  it('refuses sums that no values have, but not rounded ones', () => {
    const side = { n: 10, sum: 3.33, sumOfSquares: 1.108 };
    expect(compareMeans(side, side).p).toBe(1);
    expect(() => compareMeans({ n: 10, sum: 100, sumOfSquares: 1 }, side)).toThrow(
      'no values have these sums',
    );
  });

  it('refuses bad sides and unknown options, naming them', () => {
    expect(() => compareMeans({ ...b, sum: NaN }, b)).toThrow('control.sum is NaN: expected a finite number');
    expect(() => compareMeans(b, b, { alpha: 5 })).toThrow('options.alpha is 5');
    expect(() => compareMeans(b, b, { relativ: true } as never)).toThrow(/relativ/);
  });
});

describe('exact sums', () => {
  it('keep the variance of large, close values', () => {
    expect(summarize([4, 7, 13, 16].map((value) => value + 1e15)).variance).toBe(30);
  });

  it('are as before once a value is taken out again, also after being stored', () => {
    const values = fc.array(fc.double({ min: -1e100, max: 1e100, noNaN: true }));
    const restores = fc.property(values, values, (kept, passing) => {
      const sums = new ExactSums();
      for (const value of [...passing, ...kept]) sums.add(value, value / 3);
      const stored = ExactSums.parse(sums.toJSON());
      for (const value of passing) stored.add(value, value / 3, -1);
      const thirds = kept.map((value) => value / 3);
      expect(stored.summary()).toEqual(summarize(kept, thirds));
    });
    fc.assert(restores, seeded);
  });
});

describe('the other tests', () => {
  it('compares proportions with the variance p(1 − p)', () => {
    const { effect, standardError, p } = compareProportions(
      { n: 1000, successes: 100 },
      { n: 1000, successes: 130 },
    );
    expect([effect, standardError, p]).toEqual([near(0.03), near(Math.sqrt(0.2031 / 1000), 8), near(0.0353)]);
    expect(() => compareProportions({ n: 1, successes: 2 }, { n: 1, successes: 0 })).toThrow(
      'more successes',
    );
  });

  it('counts the pairs that the trial wins, with ties as halves', () => {
    const values = fc.array(fc.integer({ min: -5, max: 5 }));
    const counts = fc.property(values, values, (control, trial) => {
      const wins = trial.flatMap((y) => control.map((x) => (Math.sign(y - x) + 1) / 2));
      expect(mannWhitney(control, trial).u).toBe(wins.reduce((sum, win) => sum + win, 0));
    });
    fc.assert(counts, seeded);
  });

  it("gives Mann-Whitney's asymptotic p, and 1 where all values tie", () => {
    expect(mannWhitney([20, 11, 17, 12], [19, 22, 16, 29, 24])).toMatchObject({ u: 17, p: near(0.11135) });
    expect(mannWhitney([1, 1], [1, 1]).p).toBe(1);
  });

  it('adjusts by CUPED as adjusting each user would', () => {
    const x = [1, 5, 2, 8, 3, 9, 4, 7];
    const y = [2, 9, 5, 15, 8, 21, 9, 17];
    const all = summarize(y, x);
    const theta = all.covariance / all.covariateVariance;
    const byHand = y.map((value, index) => value - theta * (x[index]! - all.covariateMean));
    const sides = cuped(summarize(y.slice(0, 4), x.slice(0, 4)), summarize(y.slice(4), x.slice(4)));
    const { mean, variance } = summarize(byHand.slice(4));
    expect(sides).toMatchObject({
      theta: near(theta),
      trial: { mean: near(mean), variance: near(variance) },
    });
  });

  it('corrects p-values and keeps their order', () => {
    const pValues = [0.04, 0.01, 0.03, 0.005];
    expect(holm(pValues)).toEqual([0.06, 0.03, 0.06, 0.02].map((p) => near(p)));
    expect(benjaminiHochberg(pValues)).toEqual([0.04, 0.02, 0.04, 0.02].map((p) => near(p)));
  });

  it('checks the sample ratio, without arms of weight 0', () => {
    expect(sampleRatioP([1000, 1200], [0.5, 0.5])).toBeCloseTo(0.000020079, 9);
    expect(sampleRatioP([310, 98, 40], [75, 25, 0])).toBeCloseTo(0.647434186, 7);
    expect(sampleRatioP([0, 0], [1, 1])).toBe(1);
    expect(sampleRatioP([5, 5], [1, 1])).toBe(1);
    expect(sampleRatioP([1e9, 0], [1, 1])).toBe(0);
    expect(() => sampleRatioP([1, 2], [1])).toThrow('a weight for each count');
  });

  it('plans the users for a rate and for a mean, and gives their power', () => {
    expect(sampleSize({ baseline: 0.1, effect: 0.02 })).toBe(3841);
    expect(sampleSize({ standardDeviation: 1, effect: 0.5, power: 0.9, alpha: 0.01 })).toBe(120);
    expect(power({ baseline: 0.1, effect: 0.02, users: 3841 })).toBeCloseTo(0.8, 3);
    expect(() => sampleSize({ effect: 1 })).toThrow('either baseline');
  });
});
