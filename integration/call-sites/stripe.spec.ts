import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { NestFactory } from '@nestjs/core';
import got from 'got';
import ky from 'ky';
import {
  Cache,
  CircuitBreaker,
  CircuitOpenError,
  Idempotent,
  RateLimit,
  Retry,
  Returns,
  TimeLimit,
  Weaver,
} from 'nestjs-weft';
import OpenAI from 'openai';
import Stripe from 'stripe';
import { afterTest, rootModule } from '../transports/support.js';

/** Stripe's SDK, pointed at a server on loopback that answers with `statuses` in turn, and then with 200. */
async function start(...statuses: number[]) {
  const requests: string[] = [];
  const server = createServer((request, response) => {
    const id = `id_${requests.push(`${request.method} ${request.url}`)}`;
    const status = statuses.shift() ?? 200;
    const page = { object: 'list', data: [{ id }], has_more: requests.length < 2 };
    const body = status === 200 ? { id, ...page } : { error: { type: 'api_error', message: 'down' } };
    response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  afterTest(() => server.close().closeAllConnections());
  const { port } = server.address() as AddressInfo;
  const settings = {
    host: '127.0.0.1',
    port,
    protocol: 'http',
    maxNetworkRetries: 0,
    telemetry: false,
  } as const;
  const app = await NestFactory.createApplicationContext(rootModule({}), { logger: false });
  afterTest(() => app.close());
  return {
    weaver: app.get(Weaver),
    sdk: new Stripe('sk_test_dummy', settings),
    requests,
    url: `http://127.0.0.1:${port}`,
  };
}

describe("Weaver.proxy() on Stripe's SDK", () => {
  it('retries and caches each resource apart, at any depth', async () => {
    const { weaver, sdk, requests } = await start(500);
    const reads = [Returns('promise'), Cache(), Retry({ delay: 0 })];
    const stripe = weaver.proxy(sdk, { '*.retrieve': reads, 'checkout.sessions.retrieve': reads });
    for (let round = 0; round < 2; round++) {
      expect((await stripe.charges.retrieve('a')).id).toBe('id_2');
      expect((await stripe.refunds.retrieve('a')).id).toBe('id_3');
      expect((await stripe.checkout.sessions.retrieve('a')).id).toBe('id_4');
    }
    expect(requests).toHaveLength(4);
  });

  it('keeps the pager of a method with aspects, which reads the attempt that succeeded', async () => {
    const { weaver, sdk, requests } = await start(500, 200, 500);
    const stripe = weaver.proxy(sdk, { 'charges.*': [Retry({ delay: 0 }), TimeLimit('5s')] });
    const ids: string[] = [];
    for await (const { id } of stripe.charges.list()) ids.push(id);
    expect(ids).toEqual(['id_2']);
    expect(await stripe.charges.list().autoPagingToArray({ limit: 9 })).toEqual([{ id: 'id_4' }]);
    expect(requests).toHaveLength(4);
  });

  it('turns the pages, gives a pager the refusal, and says when a cache has left it nothing to read', async () => {
    const { weaver, sdk } = await start();
    const stripe = weaver.proxy(sdk, {
      'charges.list': [Returns('promise'), Cache(), RateLimit({ limit: 1, per: '1h' })],
    });
    const all = (limit: number) => stripe.charges.list({ limit }).autoPagingToArray({ limit: 9 });
    expect(await all(1)).toEqual([{ id: 'id_1' }, { id: 'id_2' }]);
    await expect(all(1)).rejects.toThrow(/answered by an aspect.*autoPagingToArray\(\)/);
    await expect(all(2)).rejects.toMatchObject({ name: 'RateLimitedError' });
  });

  it('charges once for a key', async () => {
    const { weaver, sdk, requests } = await start();
    const key = (_: unknown, { idempotencyKey }: Stripe.RequestOptions) => idempotencyKey;
    const stripe = weaver.proxy(sdk, { 'charges.create': [Returns('promise'), Idempotent({ key })] });
    const charge = () => stripe.charges.create({ amount: 100 }, { idempotencyKey: 'order-1' });
    expect((await Promise.all([charge(), charge()])).map(({ id }) => id)).toEqual(['id_1', 'id_1']);
    expect(requests).toEqual(['POST /v1/charges']);
  });

  it("keeps the SDK's errors, and the pager of a method without aspects", async () => {
    const { weaver, sdk } = await start(200, 200, 500);
    const stripe = weaver.proxy(sdk, {
      'charges.create': [Returns('promise'), CircuitBreaker({ consecutiveFailures: 1 })],
    });
    expect(await stripe.charges.list().autoPagingToArray({ limit: 9 })).toEqual([
      { id: 'id_1' },
      { id: 'id_2' },
    ]);
    await expect(stripe.charges.create({})).rejects.toBeInstanceOf(stripe.errors.StripeAPIError);
    await expect(stripe.charges.create({})).rejects.toBeInstanceOf(CircuitOpenError);
  });
});

describe('Weaver.proxy() keeps the readers on a promise', () => {
  const retry = [Retry({ delay: 0 })];

  it('of ky', async () => {
    const { weaver, url } = await start(503, 200, 503);
    const client = weaver.proxy(ky.create({ retry: 0 }), { get: retry });
    expect(await client.get(url).json()).toMatchObject({ id: 'id_2' });
    expect(await client.get(url).text()).toContain('id_4');
  });

  it('of got', async () => {
    const { weaver, url } = await start(503);
    const client = weaver.proxy(got.extend({ retry: { limit: 0 } }), { get: retry });
    expect(await client.get(url).json()).toMatchObject({ id: 'id_2' });
  });

  it('of OpenAI, and does not mix two calls', async () => {
    const { weaver, url } = await start(503);
    const sdk = new OpenAI({ apiKey: 'dummy', baseURL: url, maxRetries: 0 });
    const { models } = weaver.proxy(sdk, { 'models.*': retry });
    const answers = await Promise.all(['a', 'b'].map((id) => models.retrieve(id).withResponse()));
    expect(answers.map(({ response }) => response.url)).toEqual([`${url}/models/a`, `${url}/models/b`]);
    const ids: string[] = [];
    for await (const { id } of models.list()) ids.push(id);
    expect(ids).toEqual(['id_4']);
  });
});
