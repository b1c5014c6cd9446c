import { Controller, ForbiddenException, Get, Inject, Logger, Param, Req } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { AopModule, Authorize, Cache, Log, Retry } from 'nestjs-weft';
import { Experiment, ExperimentsModule } from 'nestjs-weft/experiments';
import { besideForeignContext, decorate, median, moduleOf } from '../harness.mjs';
import { giveWay } from '../turns.mjs';
import { isInSecondHalf, SPLIT } from './experiments.mjs';

const REQUESTS = 10_000;
const load = async (id) => ({ id, name: 'Espresso', price: 2.5 });

function wovenProducts() {
  class Products {
    async find(id) {
      return load(id);
    }
    async trial(id) {
      return load(id);
    }
  }
  const experiment = Experiment('find', { trials: { trial: 'trial' }, select: SPLIT });
  return decorate(Products, 'find', Promise, [Log(), Authorize('buyer'), experiment, Cache(), Retry()]);
}

class HandWrittenProducts {
  logger = new Logger('Products');
  entries = new Map();

  async find(id, user) {
    const startedAt = performance.now();
    if (!user?.roles.includes('buyer')) throw new ForbiddenException();
    const key = `${isInSecondHalf(user.id, 'find')}:${id}`;
    for (let attempt = 1; !(this.entries.get(key)?.until > Date.now()); attempt++) {
      try {
        this.entries.set(key, { value: await load(id), until: Date.now() + 60_000 });
      } catch (error) {
        if (attempt === 3) throw error;
      }
    }
    this.logger.log({ method: 'Products.find', args: [id], duration: performance.now() - startedAt });
    return { ...this.entries.get(key).value };
  }
}

/** Microseconds of the server's processor time for a request. A second process sends the load, on loopback. */
async function serve(products, imports, passesUser) {
  class Routes {
    constructor(service) {
      this.service = service;
    }
    find(id, request) {
      return passesUser ? this.service.find(id, request.user) : this.service.find(id);
    }
  }
  Inject(products)(Routes, undefined, 0);
  Param('id')(Routes.prototype, 'find', 0);
  Req()(Routes.prototype, 'find', 1);
  Controller()(decorate(Routes, 'find', Promise, [Get(':id')]));
  // Both sides log each call as JSON. Writing the line would cost both the same, and is left out.
  const logger = { log: (line) => JSON.stringify(line), warn: console.error, error: console.error };
  const app = await NestFactory.create(moduleOf({ imports, controllers: [Routes], providers: [products] }), {
    logger,
  });
  app.use((request, _, next) => {
    request.user = { id: request.headers['x-user'], roles: ['buyer'] };
    besideForeignContext(next);
  });
  const { port } = (await app.listen(0, '127.0.0.1')).address();
  const costs = [];
  for (let batch = 0; batch < 6; batch++) {
    await giveWay();
    const before = process.cpuUsage();
    await promisify(execFile)(process.execPath, ['http-load.mjs', port, REQUESTS], { timeout: 120_000 });
    const { user, system } = process.cpuUsage(before);
    costs.push((user + system) / REQUESTS);
  }
  // The first batch warms the server up.
  return median(costs.slice(1));
}

export default [
  {
    title: 'An HTTP route over all five decorators',
    peerName: 'the same logic by hand',
    target: 0.95,
    unit: 'µs',
    sides: {
      ours: () => serve(wovenProducts(), [AopModule.forRoot(), ExperimentsModule.forRoot()], false),
      peer: () => serve(HandWrittenProducts, [], true),
    },
  },
];
