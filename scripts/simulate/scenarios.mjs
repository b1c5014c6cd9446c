// `serve(world, arm, request)` is the body of both arms. `each(world)` runs before every second.
import { NotFoundException } from '@nestjs/common';
import { InMemoryProvider, OpenFeature } from '@openfeature/server-sdk';
import Database from 'better-sqlite3';
import { Cache, CircuitBreaker, currentSignal, Returns, TimeLimit } from 'nestjs-weft';
import { logNormal } from './random.mjs';
import { SETTINGS } from './run.mjs';

const FAILURE = new Error('simulated');
const NOT_FOUND = new NotFoundException();
const NO_RAMP = { ramp: [] };
const P99 = { guardrails: [{ metric: 'latency', quantile: 0.99, tolerance: '100ms' }] };

const during = ({ second }, from, until) => second >= from && second < until;
const wait = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
const never = () => new Promise(() => undefined);
const tenants = (count) => (world) => `tenant-${Math.floor(world.random() * count)}`;
const split = (weights) => ({ select: { mode: 'split', weights } });

function usual(world, errorRate = 0.01) {
  world.spend(logNormal(world.random, 40, 0.4));
  if (world.random() < errorRate) throw FAILURE;
}

const outage = (errorRate) => (world) => usual(world, during(world, 15, 30) ? errorRate : 0.01);

/** Every 10 seconds, the upstream fails this share of so many calls, which may open one arm's breaker and not the other's. */
function briefOutages(calls, errorRate) {
  return {
    each(world) {
      if (world.second % 10 === 5) world.outageLeft = calls;
    },
    serve: (world) => usual(world, world.outageLeft > 0 ? errorRate : 0.01),
    after: (world) => world.outageLeft--,
    aspects: [CircuitBreaker({ consecutiveFailures: 5 })],
    settings: NO_RAMP,
  };
}

/** A trial that does `harm` to this share of its calls, from this second on. */
function harming(harm, { share = 1, from = 0, otherwise = (world) => usual(world) } = {}) {
  return (world, arm) => {
    if (arm !== 'trial' || world.second < from || world.random() >= share) return otherwise(world);
    world.harmed++;
    return harm(world);
  };
}

function fail() {
  throw FAILURE;
}

async function killAndRevive(world) {
  const { experiments } = world.nodes[0];
  if (world.second === 15) await experiments.kill(world.name, 'trial');
  if (world.second === 30) await experiments.revive(world.name, 'trial');
  world.isKilledByHand = during(world, 15, 30);
}

/** A job has no identity, so each call asks a flag that picks at random. */
function flagged(isDisabled = () => false) {
  return {
    settings: { select: { mode: 'openfeature', flag: 'simulated' }, ...NO_RAMP },
    aspects: [Returns('promise')],
    each(world) {
      const simulated = {
        variants: { on: true, off: false },
        defaultVariant: 'off',
        disabled: isDisabled(world),
        contextEvaluator: () => (world.random() < 0.5 ? 'on' : 'off'),
      };
      return OpenFeature.setProviderAndWait(new InMemoryProvider({ simulated }));
    },
  };
}

export const HARMLESS = {
  'identical arms': { serve: (world) => usual(world) },
  'identical arms, guarding p99': {
    serve: (world) => usual(world),
    settings: P99,
    callsPerSecond: 400,
    seconds: 90,
  },
  'a shared outage of 30%': { serve: outage(0.3) },
  'a total outage at 95/5': { serve: outage(1), settings: split({ control: 95, trial: 5 }) },
  'a total outage behind breakers': {
    serve: outage(1),
    aspects: [CircuitBreaker()],
    settings: NO_RAMP,
  },
  'a total outage behind breakers, at 90/10': {
    serve: outage(1),
    aspects: [CircuitBreaker()],
    settings: { ...split({ control: 9, trial: 1 }), ...NO_RAMP },
  },
  'a total outage, 18 tenants': { serve: outage(1), identityOf: tenants(18), settings: NO_RAMP },
  'a shared outage under bandit': {
    serve: outage(0.3),
    settings: { select: { mode: 'bandit', metric: 'errors' }, ...NO_RAMP },
  },
  'kill and revive over an outage': {
    serve: outage(0.3),
    each: killAndRevive,
    identityOf: tenants(5000),
    settings: NO_RAMP,
  },
  'kill and revive over a sale': {
    serve: (world) => usual(world),
    each: killAndRevive,
    after: (world, experiments) =>
      world.random() < (during(world, 15, 30) ? 0.25 : 0.1) && experiments.track('purchase'),
    settings: { metrics: { purchase: { type: 'binary' } }, guardrails: [{ metric: 'purchase' }], ...NO_RAMP },
  },
  'a rolling deploy that adds a trial': {
    isGoverned: true,
    callsPerSecond: 100,
    serve: (world) => usual(world, world.second < 10 ? 0.2 : 0.01),
    async each(world) {
      if (world.second === 10) await world.nodes.shift().app.close();
      if (world.second !== 0) return;
      await world.addNode(['trial', 'added']);
      const version = {
        configuration: split({ control: 1, trial: 1, added: 1 }),
        changeDescription: 'Add one',
      };
      await world.nodes[1].govern((governance) => governance.createVersion(world.name, version));
    },
  },
  'a cache that other users warm': {
    serve: (world) => (world.spend(logNormal(world.random, 160, 0.3)), usual(world, 0.02), 'a result'),
    aspects: [Cache({ ttl: '1d' })],
    requestOf: (world) => Math.floor(3000 ** world.random()),
  },
  'a flag that is disabled for a while': {
    ...flagged((world) => !during(world, 20, 60)),
    serve: async (world) => usual(world, world.second < 20 ? 0.001 : 0.05),
    callsPerSecond: 100,
  },
  'skewed revenue at 95/5': {
    serve: (world) => usual(world),
    after: (world, experiments) =>
      world.random() < 0.05 && experiments.track('revenue', logNormal(world.random, 40, 1)),
    settings: {
      ...split({ control: 95, trial: 5 }),
      metrics: { revenue: { type: 'continuous' } },
      guardrails: [{ metric: 'revenue' }],
    },
  },
  'one client that repeats a bad call': {
    identityOf: (world, user) => (user % 200 < 150 ? 'the client' : `user-${user}`),
    serve: (world, _, identity) => usual(world, identity === 'the client' ? 1 : 0.01),
    settings: NO_RAMP,
  },
  'clients that leave the trial': {
    aspects: [Returns('promise')],
    signalOf: (world) => (world.client = new AbortController()).signal,
    async serve(world, arm) {
      if (arm !== 'trial' || world.random() >= 0.3) return usual(world);
      world.client.abort();
      currentSignal().throwIfAborted();
    },
  },
  'brief outages behind breakers': briefOutages(10, 1),
  'brief outages of 50% behind breakers': briefOutages(60, 0.5),
};

const timed = { aspects: [Returns('promise')], steps: 10 };
const promptly = { otherwise: () => wait(10) };

export const HARMFUL = {
  'every call fails': { serve: harming(fail) },
  'every call fails, at 99/1': {
    serve: harming(fail),
    settings: { ...split({ control: 99, trial: 1 }), ...NO_RAMP },
  },
  'every call fails, 18 tenants': { serve: harming(fail), identityOf: tenants(18), settings: NO_RAMP },
  'every call fails, in a job': {
    ...flagged(),
    serve: async (world, arm) => harming(fail)(world, arm),
    identityOf: () => undefined,
    steps: 10,
  },
  'every call fails, after 100,000 good ones': {
    serve: harming(fail, { from: 50 }),
    identityOf: tenants(500),
    callsPerSecond: 2000,
    settings: NO_RAMP,
  },
  'every call fails, with the database down': {
    isGoverned: true,
    serve: harming(fail, { from: 2 }),
    each(world) {
      if (world.second !== 1) return;
      const database = new Database(world.database);
      const tables = database.prepare(
        "select name from sqlite_master where type = 'table' and name like 'weft%'",
      );
      for (const { name } of tables.all()) database.exec(`alter table ${name} rename to gone_${name}`);
      database.close();
    },
  },
  '30% fail, 18 tenants': {
    serve: harming(fail, { share: 0.3 }),
    identityOf: tenants(18),
    settings: NO_RAMP,
  },
  '5% fail': { serve: harming(fail, { share: 0.05 }) },
  '404s turn into 500s': {
    serve(world, arm) {
      if (world.random() >= 0.1) return usual(world);
      if (arm !== 'trial') throw NOT_FOUND;
      world.harmed++;
      fail();
    },
  },
  "the caller's time limit ends every call": {
    ...timed,
    serve: harming(never, promptly),
    callerAspects: [Returns('promise'), TimeLimit('200ms')],
  },
  'every call hangs': { ...timed, serve: harming(never, promptly) },
  '20% hang': { ...timed, serve: harming(never, { ...promptly, share: 0.2 }) },
  '100 ms slower, after a call of five minutes': {
    serve(world, arm) {
      if (arm === 'trial' && !world.hadOutlier) world.spend(300_000);
      if (arm === 'trial') world.hadOutlier = true;
      return harming(() => (world.spend(100), usual(world)))(world, arm);
    },
  },
  '2% take two seconds, guarding p99': {
    serve: harming((world) => world.spend(2000), { share: 0.02 }),
    settings: { guardrails: [...SETTINGS.guardrails, ...P99.guardrails] },
    callsPerSecond: 400,
  },
  'every call fails, behind breakers': {
    serve: harming(fail),
    // The calls that the breaker rejects are harmed too, and never reach `serve`.
    after: (world, experiments) => (world.harmed = experiments.list()[0].trials[1].calls),
    aspects: [CircuitBreaker({ consecutiveFailures: 5 })],
    settings: NO_RAMP,
  },
  'every call fails, after a brief outage': {
    // Too few calls to open the control's breaker, but enough to put the trial's in doubt.
    ...briefOutages(4, 1),
    serve: harming(fail, { from: 5, otherwise: briefOutages(4, 1).serve }),
    each(world) {
      if (world.second !== 5) return;
      world.outageLeft = 4;
      world.callsBefore = world.nodes[0].experiments.list()[0].trials[1].calls;
    },
    after(world, experiments) {
      world.outageLeft--;
      world.harmed = experiments.list()[0].trials[1].calls - world.callsBefore;
    },
    seconds: 120,
  },
};
