import { GrowthBookClient } from '@growthbook/growthbook';
import fc from 'fast-check';
import type { CallContext } from 'nestjs-weft';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describeWithVectors, vectorsFolder } from '../../../../test/support/requires.js';
import type { CheckedSplitSelect } from '../definition/select.js';
import { armAt, armRanges, inNamespace, splitHash, splitMode } from './split.mode.js';
import { stickyMode } from './sticky.mode.js';

const as = (identity?: string) => ({ identity }) as CallContext;
const users = Array.from({ length: 20_000 }, (_, index) => `user-${index}`);

function split(select: Partial<CheckedSplitSelect>, name = 'pricing') {
  const checked = { mode: 'split' as const, weights: { control: 1, b: 1 }, traffic: 100, ...select };
  const selector = splitMode(checked, { name, controlKey: 'control', keys: ['control', 'a', 'b'] });
  return (identity?: string) => selector.choose(as(identity));
}

describe('sticky', () => {
  const sticky = (name: string, salt?: string) =>
    stickyMode({ mode: 'sticky', salt }, { name, controlKey: 'control', keys: ['control', 'A', 'b'] });

  test('keeps its frozen assignment, salted by the name unless told otherwise', () => {
    for (const selector of [sticky('Checkout'), sticky('other', 'Checkout')]) {
      expect(['user-1', 'user-2', 'bob'].map((user) => selector.choose(as(user)))).toEqual([
        'A',
        'b',
        'control',
      ]);
    }
  });

  test('leaves a caller without an identity out', () => {
    expect(sticky('Checkout').choose(as())).toBeUndefined();
  });
});

describe('split', () => {
  test('lets everyone in at 100%, and nobody at 0%', () => {
    const weights = { control: 1, a: 1, b: 1 };
    expect(users.filter(split({ weights }))).toHaveLength(users.length);
    expect(users.filter(split({ weights, traffic: 0 }))).toHaveLength(0);
  });

  test('moves nobody between trials when traffic is raised', () => {
    const percent = fc.integer({ min: 0, max: 100 });
    const property = fc.property(fc.string({ minLength: 1 }), percent, percent, (user, a, b) => {
      const before = split({ traffic: Math.min(a, b) })(user);
      expect([undefined, split({ traffic: Math.max(a, b) })(user)]).toContain(before);
    });
    fc.assert(property, { seed: 2, numRuns: 500 });
  });

  test('assigns two experiments independently, and alike under one seed', () => {
    const agreement = (a: ReturnType<typeof split>, b: ReturnType<typeof split>) =>
      users.filter((user) => a(user) === b(user)).length / users.length;
    expect(agreement(split({}, 'one'), split({}, 'two'))).toBeCloseTo(0.5, 1);
    expect(agreement(split({}, 'one'), split({ seed: 'one' }, 'two'))).toBe(1);
  });

  test('shares no user between disjoint ranges of a namespace', () => {
    const [low, high] = [
      split({ namespace: ['n', 0, 0.4] }, 'one'),
      split({ namespace: ['n', 0.4, 1] }, 'two'),
    ];
    expect(users.filter((user) => (low(user) === undefined) === (high(user) === undefined))).toEqual([]);
  });

  test("agrees with GrowthBook's SDK on generated identities and settings", () => {
    const client = new GrowthBookClient();
    const text = fc.string({ minLength: 1, unit: 'grapheme' });
    const weight = fc.integer({ min: 1, max: 50 });
    const traffic = fc.integer({ min: 0, max: 100 });
    const property = fc.property(
      text,
      text,
      fc.tuple(weight, weight, weight),
      traffic,
      fc.boolean(),
      (id, seed, [control, a, b], traffic, spaced) => {
        const namespace = spaced ? (['space', 0.2, 0.7] as [string, number, number]) : undefined;
        const weights = [control, a, b].map((each) => each / (control + a + b));
        const theirs = client.runInlineExperiment(
          {
            key: seed,
            variations: ['control', 'a', 'b'],
            weights,
            coverage: traffic / 100,
            hashVersion: 2,
            namespace,
          },
          { attributes: { id } },
        );
        expect(split({ weights: { b, control, a }, traffic, namespace }, seed)(id)).toBe(
          theirs.inExperiment ? theirs.value : undefined,
        );
      },
    );
    fc.assert(property, { seed: 3, numRuns: 3000 });
  });
});

describeWithVectors("GrowthBook's published cases", () => {
  const section = (name: string): any[][] =>
    JSON.parse(readFileSync(join(vectorsFolder, 'growthbook/cases.json'), 'utf8'))[name];
  const check = (cases: any[][], ours: (row: any[]) => unknown) => {
    expect(cases.length).toBeGreaterThan(5);
    expect(cases.map(ours)).toEqual(cases.map((row) => row.at(-1)));
  };

  test('hash', () =>
    check(
      section('hash').filter((row) => row[2] === 2),
      ([seed, id]) => splitHash(seed)(id),
    ));
  test('chooseVariation', () =>
    check(section('chooseVariation'), ([, place, ranges]) => armAt(place, ranges)));
  test('inNamespace', () => check(section('inNamespace'), ([, id, namespace]) => inNamespace(id, namespace)));

  test('getBucketRange, for the settings that are accepted here with the same meaning', () => {
    const sumsToOne = (weights: number[]) => Math.abs(weights.reduce((a, b) => a + b) - 1) < 1e-9;
    const cases = section('getBucketRange').filter(
      ([, [count, coverage, weights]]) =>
        coverage >= 0 && coverage <= 1 && (!weights || (weights.length === count && sumsToOne(weights))),
    );
    check(cases, ([, [count, coverage, weights]]) =>
      armRanges(weights ?? Array(count).fill(1), coverage).map((range) =>
        range.map((end) => Number(end.toFixed(8))),
      ),
    );
  });
});
