import 'reflect-metadata';
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { AopModule, runWithContext } from 'nestjs-weft';
import { giveWay } from './turns.mjs';

const SERVICES = 20;
const WARM_UP_CALLS = 5000;
const WARM_UP_MS = 1000;
const BATCH_MS = 20;
const BATCHES = 25;
const INPUTS = 64;

/** Stands for that of pino or OpenTelemetry. In a real app ours is seldom the only one, and each costs every promise. */
const foreignStorage = new AsyncLocalStorage();

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** Applies decorators to a method as the compiler would, with its return type. */
export function decorate(type, key, returns, decorators) {
  const all = [...decorators, Reflect.metadata('design:returntype', returns)];
  const descriptor = Reflect.decorate(
    all,
    type.prototype,
    key,
    Object.getOwnPropertyDescriptor(type.prototype, key),
  );
  Object.defineProperty(type.prototype, key, descriptor);
  return type;
}

/** Twenty of something, so that shared code has met many callers before it is timed, as in a real app. */
export const twenty = (create) => Array.from({ length: SERVICES }, (_, index) => create(index));

export const syncService = () =>
  class Service {
    run(input) {
      return input + 1;
    }
  };

export const asyncService = () =>
  class Service {
    async run(input) {
      return input + 1;
    }
  };

export function moduleOf(metadata) {
  class Root {}
  Module(metadata)(Root);
  return Root;
}

export async function start(types, { imports = [AopModule.forRoot()], providers = [] } = {}) {
  types.forEach((type) => Injectable()(type));
  const root = moduleOf({ imports, providers: [...types, ...providers] });
  const app = await NestFactory.createApplicationContext(root, { logger: ['error'], abortOnError: false });
  return { app, services: types.map((type) => app.get(type)) };
}

/** Twenty woven services. `decorators` is called for each. */
export async function woven(service, decorators, setUp) {
  const returns = service === syncService ? Number : Promise;
  return (
    await start(
      twenty((index) => decorate(service(), 'run', returns, decorators(index))),
      setUp,
    )
  ).services;
}

function sumSync(services, rounds) {
  let sum = 0;
  for (let round = 0; round < rounds; round++) {
    for (let index = 0; index < services.length; index++) sum += services[index].run(round % INPUTS);
  }
  return sum;
}

// A cache answers with an object. Picking its number in a `then` would add a promise to every side's cost.
const numberIn = (answer) => (typeof answer === 'number' ? answer : answer.next);

async function sumAsync(services, rounds) {
  let sum = 0;
  for (let round = 0; round < rounds; round++) {
    for (let index = 0; index < services.length; index++)
      sum += numberIn(await services[index].run(round % INPUTS));
  }
  return sum;
}

/** Runs `work` beside another library's async context. */
export const besideForeignContext = (work) => foreignStorage.run({ requestId: 1 }, work);

/** The median nanoseconds for a call of `run(n)`, which must answer n + 1. The calls rotate over all services. */
export const timeCalls = (services) =>
  besideForeignContext(async () => {
    let isAsync = false;
    for (let call = 0; call < WARM_UP_CALLS; call++) {
      for (const service of services) {
        const result = service.run(call % INPUTS);
        isAsync = result instanceof Promise;
        assert.equal(numberIn(isAsync ? await result : result), (call % INPUTS) + 1);
      }
    }
    const sum = isAsync ? sumAsync : sumSync;
    // The compiler works in the background. A batch that is sized before it has finished is far too short afterwards.
    for (const end = performance.now() + WARM_UP_MS; performance.now() < end;) await sum(services, INPUTS);
    const costs = [];
    for (let rounds = INPUTS; costs.length < BATCHES;) {
      await giveWay();
      // The other sides have had the processor's caches meanwhile.
      await sum(services, INPUTS);
      const startedAt = performance.now();
      const total = await sum(services, rounds);
      const elapsed = performance.now() - startedAt;
      const calls = rounds * services.length;
      assert.equal(total, (calls * (INPUTS + 1)) / 2);
      if (elapsed < BATCH_MS && costs.length === 0) rounds *= 2;
      else costs.push((elapsed * 1e6) / calls);
    }
    return median(costs);
  });

/** As `timeCalls`, inside an async context, whose cost on every promise falls on both sides. */
export const timeInContext = (services) =>
  runWithContext({ principal: { id: 'ann' } }, () => timeCalls(services));

/** Megabytes that stay in use after `fill`, which returns what holds them. */
export async function heldMegabytes(fill) {
  const used = () => (globalThis.gc(), process.memoryUsage().heapUsed + process.memoryUsage().arrayBuffers);
  const before = used();
  const holder = await fill();
  const held = (used() - before) / 2 ** 20;
  assert.ok(holder);
  return Math.max(held, 0.01);
}
