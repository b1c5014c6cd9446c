import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Ajv } from 'ajv';
import { parse } from 'yaml';
import { projectRoot } from '../../../../test/support/requires.js';
import { experimentsJsonSchema } from '../files/json-schema.js';
import { checkFile, type AppFacts } from './check-file.js';

const folder = mkdtempSync(join(tmpdir(), 'weft-check-'));
afterAll(() => rmSync(folder, { recursive: true }));

function check(text: string, facts: Partial<AppFacts> = {}) {
  writeFileSync(join(folder, 'a.yaml'), text);
  const { errors, warnings } = checkFile(join(folder, 'a.yaml'), {
    modes: [],
    filters: [],
    trials: new Map(),
    ...facts,
  });
  return { errors: errors.join('\n'), warnings: warnings.join('\n') };
}

const pricing = (setting: string) => `experiments:\n  pricing:\n    ${setting}\n`;
const flag = (filter: string) => `FeatureManagement:\n  beta:\n    enabledFor:\n      - ${filter}\n`;

const GOOD = [
  'experiments: {}',
  'experiments:',
  '$schema: x\nx-base: { onError: any }\nexperiments: { a: , b: { onError: [b, 2] } }',
  pricing('select: { mode: SPLIT, weights: { control: 75%, b: "25" }, traffic: 5%, namespace: [n, 0, 0.5] }'),
  pricing('select: { mode: bandit, metric: errors, algorithm: UCB1 }'),
  pricing('select: { mode: region, anything: [1] }'),
  pricing('shadow: { sample: 10%, timeout: 2s }'),
  pricing('shadow: false'),
  pricing('ramp: [{ traffic: 5, hold: 1h }, { traffic: 100, at: 2030-01-01, weights: { b: 1 } }]'),
  pricing('metrics: { sale: { type: binary } }\n    guardrails: [{ metric: sale, tolerance: 0.01 }]'),
  pricing(
    'audience: { plan: { $in: [pro] } }\n    trials: { b: plugin:acme/b }\n    analysis: { alpha: 1% }',
  ),
];

const BAD = [
  ['experiment: {}', /a\.yaml:1: .*Did you mean 'experiments'/],
  ['', /a\.yaml:1: the file is empty/],
  [pricing('onEror: any'), /a\.yaml:3: .*Did you mean 'onError'/],
  [pricing('onError: maybe'), /a\.yaml:3: .*'maybe'/],
  [pricing('activeFrom: 01/02/2030'), /a\.yaml:3: .*ambiguous/],
  [pricing('activeWhen: x'), /only be set in code/],
  [pricing('audience: { $where: x }'), /\$where/],
  [pricing('select: { mode: fixed }'), /a\.yaml:3: .*trial is missing/],
  [pricing('select: { mode: split }'), /weights is missing/],
  [pricing('select: { mode: Sticky, slat: a }'), /Did you mean 'salt'/],
  [pricing('select:\n      mode: split\n      weights:\n        b: -1'), /a\.yaml:6: .*weights\.b is -1/],
  [pricing('select: { mode: split, weights: { b: 1 }, traffic: 101 }'), /0 to 100/],
  [pricing('shadow: { timeout: "5" }'), /with a unit/],
  [pricing('metrics: { sale: { type: money } }'), /Allowed: binary/],
  [pricing('ramp: [{ hold: 1h }]'), /traffic is missing/],
] as const;

describe('the JSON Schema and the check agree', () => {
  const shipped = JSON.parse(readFileSync(join(projectRoot, 'experiments.schema.json'), 'utf8'));
  const fits = new Ajv({ allowUnionTypes: true, strictTuples: false, logger: false }).compile(shipped);

  test('the shipped schema is current (else run scripts/write-schema.mjs)', () => {
    expect(shipped).toEqual(JSON.parse(JSON.stringify(experimentsJsonSchema())));
  });

  test.each(GOOD)('both accept %j', (text) => {
    expect(check(text).errors).toBe('');
    expect(fits(parse(text)) || fits.errors).toBe(true);
  });

  test.each(BAD)('both refuse %j', (text, message) => {
    expect(check(text).errors).toMatch(message);
    expect(fits(parse(text))).toBe(false);
  });
});

test('a misspelt mode is an error, and another unknown one a warning until the modes are given', () => {
  const region = pricing('select: { mode: region }');
  expect(check(pricing('select: { mode: splt }')).errors).toContain("Did you mean 'split'?");
  expect(check(region)).toEqual({ errors: '', warnings: expect.stringContaining('--mode') });
  expect(check(region, { modes: ['Region'] })).toEqual({ errors: '', warnings: '' });
  expect(check(region, { modes: ['tier'] }).errors).toContain('unknown mode');
});

test("finds an unknown trial once it is told the code's", () => {
  const text = pricing('select: { mode: fixed, trial: cheep }');
  expect(check(text).errors).toBe('');
  expect(check(text, { trials: new Map([['pricing', ['cheap']]]) }).errors).toMatch(
    /:3: .*Did you mean 'cheap'/,
  );
});

test('names the line of a bad flag, in the spelling of the file', () => {
  const text = flag('name: Percentage\n        parameters:\n          value: 120');
  expect(check(text).errors).toMatch(
    /a\.yaml:6: FeatureManagement\.beta\.enabledFor\.0\.parameters\.value is 120/,
  );
  expect(check(flag('name: Browser')).errors).toContain('unknown filter');
  expect(check(flag('name: Browser'), { filters: ['Browser'] }).errors).toBe('');
});

test('a key cannot forge a line of the report', () => {
  expect(check('experiments: { "a\\nb": 1 }').errors).not.toContain('\n');
});

test('the command exits with 0, 1 or 2', () => {
  const main = join(projectRoot, 'dist/esm/experiments/src/cli/main.js');
  const weft = (...args: string[]) =>
    spawnSync(process.execPath, [main, ...args], { cwd: folder, encoding: 'utf8' });
  writeFileSync(
    join(folder, 'good.json'),
    '{ "experiments": { "a": { "onError": ["b"] } }, "FeatureManagement": {} }',
  );
  expect(weft('check', 'good.json')).toMatchObject({
    status: 0,
    stdout: 'good.json: ok (1 experiment, 0 flags)\n',
  });
  expect(JSON.parse(weft('check', '--print', 'good.json').stdout).experiments).toEqual({
    a: { onError: ['b'] },
  });
  expect(weft('check', 'good.json', 'absent.yaml', '--trials', 'a=c')).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/good\.json:1: .*unknown trial 'b'.*\nabsent\.yaml: there is no such file/),
  });
  expect(weft('check').status).toBe(2);
});
