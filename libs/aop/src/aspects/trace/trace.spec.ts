import { jest } from '@jest/globals';
import { Injectable, Logger } from '@nestjs/common';
import { context, metrics, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import { AopEvents, Authorize, Returns, Trace, type AopEvent } from 'nestjs-weft';
import { setImmediate as tick } from 'node:timers/promises';
import { defer, lastValueFrom, NEVER, of, type Observable } from 'rxjs';
import { boot, collect } from '../../../../../test/support/app.js';

const failure = new RangeError('no stock');
const attributes = jest.fn((id: number) => ({ 'order.id': id }));

@Injectable()
class Orders {
  @Trace({ name: 'place order', kind: 'client', attributes })
  async place(id: number) {
    await tick();
    return this.price(id);
  }
  @Trace({ attributes: { currency: 'EUR' } })
  price(id: number) {
    if (id < 0) throw failure;
    return id * 2;
  }
  @Trace()
  @Returns('observable')
  watch(source?: Observable<number>) {
    return source ?? defer(() => of(this.price(1)));
  }
  @Trace()
  async *scan() {
    await tick();
    yield this.price(1);
  }
  @Trace()
  same(value: unknown) {
    return value;
  }
  @Authorize()
  secret() {}
}

class Reader extends MetricReader {
  protected async onShutdown() {}
  protected async onForceFlush() {}
}

function registerTracing() {
  const exporter = new InMemorySpanExporter();
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  trace.setGlobalTracerProvider(
    new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }),
  );
  return () => exporter.getFinishedSpans();
}

function registerMetrics() {
  const reader = new Reader();
  metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
  return async () => {
    const all = (await reader.collect()).resourceMetrics.scopeMetrics.flatMap((scope) => scope.metrics);
    return Object.fromEntries(all.map(({ descriptor, dataPoints }) => [descriptor.name, dataPoints]));
  };
}

const start = async () => (await boot([Orders])).get(Orders);

afterEach(() => {
  [context, trace, metrics].forEach((api) => api.disable());
  attributes.mockClear();
  jest.restoreAllMocks();
});

describe('@Trace', () => {
  it('does no work until a provider is registered, and starts when one is', async () => {
    const app = await boot([Orders]);
    const [orders, promise] = [app.get(Orders), Promise.resolve()];
    expect(orders.same(promise)).toBe(promise);
    await orders.place(1);
    expect(attributes).not.toHaveBeenCalled();
    expect(app.get(AopEvents).observed).toBe(false);
    const spans = registerTracing();
    await orders.place(1);
    expect(spans()).toHaveLength(2);
  });

  it('nests the spans of concurrent calls under their own parents, with their options', async () => {
    const [spans, orders] = [registerTracing(), await start()];
    expect(await Promise.all([orders.place(1), orders.place(2)])).toEqual([2, 4]);
    const parents = spans().filter(({ name }) => name === 'place order');
    expect(parents).toMatchObject(
      [1, 2].map((id) => ({
        kind: SpanKind.CLIENT,
        attributes: { 'order.id': id, 'code.function.name': 'Orders.place' },
      })),
    );
    expect(spans().filter(({ name }) => name === 'Orders.price')).toMatchObject(
      parents.map((parent) => ({ parentSpanContext: parent.spanContext(), attributes: { currency: 'EUR' } })),
    );
  });

  it('records an error, and hands it back', async () => {
    const [spans, orders] = [registerTracing(), await start()];
    await expect(orders.place(-1)).rejects.toBe(failure);
    expect(spans()[1]).toMatchObject({
      status: { code: SpanStatusCode.ERROR, message: 'no stock' },
      attributes: { 'error.type': 'RangeError' },
      events: [
        { name: 'exception', attributes: { 'exception.stacktrace': expect.stringContaining('trace.spec') } },
      ],
    });
  });

  it("covers a stream's later work, once for each subscription, and ends when it is left", async () => {
    const [spans, orders] = [registerTracing(), await start()];
    const watched = orders.watch();
    expect(spans()).toEqual([]);
    await Promise.all([lastValueFrom(watched), lastValueFrom(watched)]);
    await collect(orders.scan());
    orders.watch(NEVER).subscribe().unsubscribe();
    const nameOf = (id?: string) => spans().find((span) => span.spanContext().spanId === id)?.name;
    const inner = spans().filter(({ name }) => name === 'Orders.price');
    expect(inner.map((span) => nameOf(span.parentSpanContext?.spanId))).toEqual([
      'Orders.watch',
      'Orders.watch',
      'Orders.scan',
    ]);
    expect(spans()).toHaveLength(7);
  });

  it('fails no call when its attributes throw, and warns once', async () => {
    const warn = jest.spyOn(Logger.prototype, 'warn').mockImplementation(() => undefined);
    const [spans, orders] = [registerTracing(), await start()];
    for (const id of [1, 2]) {
      attributes.mockImplementationOnce(() => {
        throw failure;
      });
      expect(await orders.place(id)).toBe(id * 2);
    }
    expect([spans().length, warn.mock.calls.length]).toEqual([4, 1]);
  });

  it('records durations in seconds with a meter provider alone', async () => {
    const [read, orders] = [registerMetrics(), await start()];
    const now = jest.spyOn(performance, 'now').mockReturnValueOnce(1000).mockReturnValueOnce(1250);
    orders.price(1);
    now.mockRestore();
    expect(() => orders.price(-1)).toThrow(failure);
    expect((await read())['weft.method.duration']).toMatchObject([
      { attributes: { 'code.function.name': 'Orders.price' }, value: { count: 1, sum: 0.25 } },
      { attributes: { 'error.type': 'RangeError' }, value: { count: 1 } },
    ]);
  });
});

describe('metrics from AopEvents', () => {
  it('counts every kind of event, by nothing that a caller chooses', async () => {
    const read = registerMetrics();
    const app = await boot([Orders]);
    expect(() => app.get(Orders).secret()).toThrow();
    const method = 'Rates.get';
    const events: AopEvent[] = [
      { type: 'denied', method, status: 403, principal: 'ann' },
      { type: 'denied', method, status: 403, principal: 'bob' },
      { type: 'retried', method, trial: 'fast', attempt: 2, delay: 0, error: failure },
      { type: 'opened', method, name: 'rates' },
      { type: 'rejected', method, by: 'bulkhead' },
      { type: 'hedged', method, attempt: 2 },
      { type: 'fellBack', method, error: failure },
      { type: 'hit', method, name: 'rates', stale: true },
      { type: 'miss', method, name: 'rates' },
    ];
    events.forEach((event) => app.get(AopEvents).emit(event));
    const point = (details: object, value = 1) => ({
      value,
      attributes: { 'code.function.name': method, ...details },
    });
    expect(await read()).toMatchObject({
      'weft.denials': [
        point({ 'code.function.name': 'Orders.secret', 'weft.status': 401 }),
        point({ 'weft.status': 403 }, 2),
      ],
      'weft.retries': [point({ 'weft.trial': 'fast' })],
      'weft.circuit.transitions': [point({ 'weft.state': 'opened' })],
      'weft.rejections': [point({ 'weft.aspect': 'bulkhead' })],
      'weft.hedges': [point({})],
      'weft.fallbacks': [point({})],
      'weft.cache.hits': [point({ 'weft.name': 'rates', 'weft.stale': true })],
      'weft.cache.misses': [point({ 'weft.name': 'rates' })],
    });
  });
});
