import 'reflect-metadata';
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import assert from 'node:assert/strict';
import { AopModule, runWithContext } from 'nestjs-weft';

const SERVICES = 20;
const WARM_UP_CALLS = 5000;
const BATCH_MS = 20;
const BATCHES = 40;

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

function sumSync(service, count) {
  let sum = 0;
  for (let call = 0; call < count; call++) sum += service.run(call & 63);
  return sum;
}

// A cache answers with an object. Picking its number in a `then` would add a promise to every side's cost.
const numberIn = (answer) => (typeof answer === 'number' ? answer : answer.next);

async function sumAsync(service, count) {
  let sum = 0;
  for (let call = 0; call < count; call++) sum += numberIn(await service.run(call & 63));
  return sum;
}

/** Nanoseconds for a call of `run(n)`, which must answer n + 1. It warms every service, and times the last. */
export async function timeCalls(services) {
  let isAsync = false;
  for (const service of services) {
    for (let call = 0; call < WARM_UP_CALLS; call++) {
      const result = service.run(call & 63);
      isAsync = result instanceof Promise;
      assert.equal(isAsync ? numberIn(await result) : result, (call & 63) + 1);
    }
  }
  const sum = isAsync ? sumAsync : sumSync;
  let best = Infinity;
  for (let count = 1024, batches = 0; batches < BATCHES;) {
    const startedAt = performance.now();
    const total = await sum(services.at(-1), count);
    const elapsed = performance.now() - startedAt;
    assert.equal(total, count * 32.5);
    if (elapsed < BATCH_MS) count *= 2;
    else {
      batches++;
      best = Math.min(best, (elapsed * 1e6) / count);
    }
  }
  return best;
}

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
