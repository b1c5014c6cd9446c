import fc from 'fast-check';
import { checkOptions } from 'nestjs-weft';
import { checkAgainstTrials } from './check-trials.js';
import { codeSettingsSchema, settingsSchema } from './settings.js';

const check = (settings: unknown) => checkOptions('pricing', settingsSchema, settings);
const split = (more: object) => ({ select: { mode: 'split', weights: { control: 1, b: 1 }, ...more } });

const everything = {
  select: {
    mode: 'Split',
    weights: { control: '75%', b: '25 %' },
    traffic: '10',
    namespace: ['n', 0, '50%'],
  },
  onError: 'Control',
  activeFrom: '2030-01-31',
  activeUntil: '2030-03-01 09:30 +02:00',
  audience: { country: { $in: ['NL'] } },
  shadow: { sample: '25%', timeout: '1s' },
  metrics: { sale: { type: 'Binary' } },
  guardrails: [
    { metric: 'errors', tolerance: '1%' },
    { metric: 'latency', tolerance: '1s' },
  ],
  ramp: [
    { traffic: '5%', hold: '1h', minimumUsers: '100' },
    { traffic: 100, at: '1 Feb 2030', weights: { b: 1 } },
  ],
  analysis: { alpha: '1%' },
  controlKey: 1,
  trials: { c: 'plugin:acme.payments/adyen' },
};

test('brings settings as people type them into one form', () => {
  expect(check(everything)).toEqual({
    select: { mode: 'split', weights: { control: 75, b: 25 }, traffic: 10, namespace: ['n', 0, 0.5] },
    onError: 'control',
    activeFrom: '2030-01-31T00:00:00.000Z',
    activeUntil: '2030-03-01T07:30:00.000Z',
    audience: { country: { $in: ['NL'] } },
    shadow: { sample: 0.25, timeout: 1000, concurrency: 100 },
    metrics: { sale: { type: 'binary', goal: 'increase' } },
    guardrails: [
      { metric: 'errors', tolerance: 0.01, action: 'rollback' },
      { metric: 'latency', tolerance: 1000, action: 'rollback' },
    ],
    ramp: [
      { traffic: 5, hold: 3_600_000, minimumUsers: 100 },
      { traffic: 100, at: '2030-02-01T00:00:00.000Z', weights: { b: 1 } },
    ],
    analysis: { alpha: 0.01, test: 'sequential', tuning: 5000, correction: 'holm' },
    controlKey: '1',
    trials: { c: 'plugin:acme.payments/adyen' },
  });
});

test('checked settings come back the same from storage', () => {
  const checked = check(everything);
  expect(check(JSON.parse(JSON.stringify(checked)))).toEqual(checked);
});

test('a setting that was not given stays absent', () => {
  expect(Object.keys(check({ onError: 'any', select: undefined }))).toEqual(['onError']);
});

test("an app's own mode keeps its keys", () => {
  expect(check({ select: { mode: 'Region', eu: 'b' } }).select).toEqual({ mode: 'Region', eu: 'b' });
});

test('__proto__ is a key like any other', () => {
  const { select } = check(split({ weights: JSON.parse('{"__proto__": 1}') }));
  expect(JSON.stringify(select)).toContain('"weights":{"__proto__":1}');
});

test('reads every moment back from its ISO and its HTTP form', () => {
  const seconds = fc.integer({ min: 0, max: 4e9 }).map((second) => new Date(second * 1000));
  const property = fc.property(seconds, (date) => {
    for (const activeFrom of [date, date.toISOString(), date.toUTCString()]) {
      expect(check({ activeFrom }).activeFrom).toBe(date.toISOString());
    }
  });
  fc.assert(property, { seed: 1 });
});

test.each([
  [{ onEror: 'any' }, "Did you mean 'onError'?"],
  [{ onError: 'contrl' }, "Did you mean 'control'?"],
  [{ select: 'sticky' }, 'expected an object with a mode'],
  [{ select: { mode: 'fixed' } }, 'select.trial is undefined'],
  [{ select: { mode: 'split' } }, 'select.weights is undefined'],
  [split({ trafic: 5 }), "Did you mean 'traffic'?"],
  [split({ traffic: 101 }), '0 to 100'],
  [split({ traffic: '1,5' }), '0 to 100'],
  [split({ traffic: '' }), '0 to 100'],
  [split({ weights: { b: -1 } }), 'select.weights.b is -1'],
  [split({ weights: { b: 0 } }), 'add up to 0'],
  [split({ weights: { control: '50%', b: '25%' } }), 'add up to 75%'],
  [split({ namespace: ['n', 0.5, 0.5] }), 'low end'],
  [{ activeFrom: '01/02/2030' }, 'ambiguous'],
  [{ activeFrom: '2030-01-02T09:00' }, 'time zone'],
  [{ activeFrom: '2030-02-30' }, 'no such date'],
  [{ activeFrom: 20300102 }, 'expected a date'],
  [{ activeFrom: '2030-01-02', activeUntil: '2030-01-01' }, 'never run'],
  [{ audience: { $or: [{ a: { $not: { $where: 'true' } } }] } }, '$where would run code'],
  [{ audience: { age: { $gtt: 1 } } }, "Did you mean '$gt'?"],
  [{ audience: { $or: [] } }, 'not a valid query'],
  [{ audience: { a: () => true } }, 'plain data'],
  [{ audience: { a: { $type: 'int' } } }, 'unknown type'],
  [{ shadow: { sample: 25 } }, "'25%'"],
  [{ shadow: { timeout: '100' } }, 'with a unit'],
  [{ shadow: { compare: () => true } }, 'only be set in code'],
  [{ activeWhen: 'weekdays' }, 'only be set in code'],
  [{ metrics: { errors: { type: 'count' } } }, 'always measured'],
  [{ guardrails: [{ metric: 'revenue', tolerance: '5%' }] }, 'absolute amount'],
  [
    {
      ramp: [
        { traffic: 1, at: '2030-02-01' },
        { traffic: 2, at: '2030-01-01' },
      ],
    },
    'must start after',
  ],
  [{ trials: { b: 'plugin:acme' } }, 'plugin:<id>/<alias>'],
])('refuses %j', (settings, message) => {
  expect(() => check(settings)).toThrow(message);
});

test('code may give functions, which come back as they are', () => {
  const yes = () => true;
  const checked = codeSettingsSchema.parse({
    activeWhen: yes,
    shadow: { compare: yes },
    audience: { a: /b/ },
  });
  expect(checked).toMatchObject({ activeWhen: yes, shadow: { compare: yes } });
});

test('names each unknown trial and metric, with the one that was meant', () => {
  const settings = check({
    ...split({ weights: { cheep: 1 } }),
    onError: ['control', 'x'],
    ramp: [{ traffic: 1, weights: { y: 1 } }],
    guardrails: [{ metric: 'error' }],
  });
  const problems = checkAgainstTrials(settings, ['control', 'cheap']);
  expect(problems.map(({ path }) => path.join('.'))).toEqual([
    'select.weights.cheep',
    'onError.1',
    'ramp.0.weights.y',
    'guardrails.0.metric',
  ]);
  expect(problems[0]!.message).toContain("Did you mean 'cheap'?");
});

test('a ramp needs a split, unless one trial is pinned', () => {
  const problemsWith = (select: object) =>
    checkAgainstTrials(check({ select, ramp: [{ traffic: 5 }] }), ['control']);
  expect(problemsWith({ mode: 'sticky' })).toMatchObject([{ path: ['ramp'] }]);
  expect(problemsWith({ mode: 'fixed', trial: 'control' })).toEqual([]);
});

test('a flag must say which of several trials it switches to', () => {
  const settings = check({ select: { mode: 'flag' } });
  expect(checkAgainstTrials(settings, ['control', 'a'])).toEqual([]);
  expect(checkAgainstTrials(settings, ['control', 'a', 'b'])).toMatchObject([{ path: ['select'] }]);
});
