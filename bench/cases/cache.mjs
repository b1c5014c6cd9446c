import assert from 'node:assert/strict';
import { Cache } from 'nestjs-weft';
import { timeInContext, twenty, woven } from '../harness.mjs';
import { millionKeys } from './million-keys.mjs';

let loads = 0;
const load = async (id) => (loads++, { id, next: id + 1, name: 'Espresso', price: 2.5 });

const productService = () =>
  class Service {
    async run(id) {
      return load(id);
    }
  };

async function timeHits(lookups) {
  const cost = await timeInContext(lookups.map((run) => ({ run })));
  assert.equal(loads, 64 * lookups.length, 'every call but the first for a key must be a hit');
  return cost;
}

async function ours() {
  const services = await woven(productService, () => [Cache()]);
  return timeHits(services.map((service) => (id) => service.run(id)));
}

async function cacheManager() {
  const cache = (await import('cache-manager')).createCache({ ttl: 60_000 });
  return timeHits(twenty((index) => (id) => cache.wrap(`${index}:${id}`, () => load(id))));
}

async function bentocache() {
  const { BentoCache, bentostore } = await import('bentocache');
  const { memoryDriver } = await import('bentocache/drivers/memory');
  const cache = new BentoCache({
    default: 'memory',
    stores: { memory: bentostore().useL1Layer(memoryDriver({ maxItems: 10_000 })) },
  });
  return timeHits(
    twenty((index) => (id) => cache.getOrSet({ key: `${index}:${id}`, factory: () => load(id), ttl: '1m' })),
  );
}

function hand() {
  const lookups = twenty(() => {
    const entries = new Map();
    return async (id) => {
      if (!(entries.get(id)?.until > Date.now()))
        entries.set(id, { value: await load(id), until: Date.now() + 60_000 });
      return { ...entries.get(id).value };
    };
  });
  return timeHits(lookups);
}

export default [
  {
    title: 'Cache hit, small object',
    peerName: 'cache-manager wrap',
    target: 4,
    sides: { ours, peer: cacheManager, hand },
  },
  {
    title: 'Cache hit, small object',
    peerName: 'bentocache in memory',
    target: 4,
    sides: { ours, peer: bentocache, hand },
  },
  millionKeys('a cache', () => Cache()),
];
