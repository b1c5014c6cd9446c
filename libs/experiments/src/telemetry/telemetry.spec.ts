import { jest } from '@jest/globals';
import { Logger } from '@nestjs/common';
import { context, metrics, SpanStatusCode, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import { runWithContext } from 'nestjs-weft';
import {
  Experiment,
  ExperimentEvents,
  type ExperimentEvent,
  type TelemetryOptions,
} from 'nestjs-weft/experiments';
import { bootExperiments, fixed } from '../../../../test/support/experiments.js';

class Shop {
  @Experiment('pricing', { trials: { cheap: 'cheap' }, select: fixed('cheap'), onError: 'control' })
  async price(failures: number) {
    if (failures > 1) throw new Error('control failed');
    return 'control';
  }
  async cheap(failures: number) {
    trace.getTracer('shop').startSpan('query').end();
    if (failures > 0) throw new Error('cheap failed');
    return 'cheap';
  }
}

async function start(telemetry?: TelemetryOptions) {
  const app = await bootExperiments([Shop], { telemetry });
  const price = (failures = 0, identity = 'ann') =>
    runWithContext({ identity }, () =>
      app
        .get(Shop)
        .price(failures)
        .catch(() => 'threw'),
    );
  const listen = () => {
    const events: ExperimentEvent[] = [];
    app.get(ExperimentEvents).subscribe((event) => events.push(event));
    return events;
  };
  return { app, price, listen };
}

afterEach(() => {
  jest.restoreAllMocks();
  [trace, metrics, context].forEach((api) => api.disable());
});

test('a routed call is one span around its trials, also with an SDK that starts after the app', async () => {
  const { price } = await start();
  await price();
  const exporter = new InMemorySpanExporter();
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  trace.setGlobalTracerProvider(
    new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }),
  );
  await price(1);
  await price(2);
  const [query, recovered, , failed] = exporter.getFinishedSpans();
  expect(recovered!.name).toBe('Experiment Shop.price');
  expect(query!.parentSpanContext?.spanId).toBe(recovered!.spanContext().spanId);
  expect(recovered!.attributes).toMatchObject({
    'experiment.service': 'Shop',
    'experiment.method': 'price',
    'experiment.selector': 'fixed',
    'experiment.trial.selected': 'cheap',
    'experiment.trial.candidates': 'control,cheap',
    'experiment.outcome': 'success',
    'experiment.fallback': 'control',
  });
  expect([failed!.attributes['experiment.outcome'], failed!.status.code]).toEqual([
    'failure',
    SpanStatusCode.ERROR,
  ]);
});

test('metrics go by experiment, method, trial and outcome, and never by identity', async () => {
  class Reader extends MetricReader {
    protected async onShutdown() {}
    protected async onForceFlush() {}
  }
  const reader = new Reader();
  metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
  const { price } = await start();
  await Promise.all([price(0, 'ann'), price(1, 'bob')]);
  const all = (await reader.collect()).resourceMetrics.scopeMetrics.flatMap((scope) => scope.metrics);
  const points = (name: string) =>
    all
      .find(({ descriptor }) => descriptor.name === name)!
      .dataPoints.map(({ attributes, value }) => [attributes, value]);
  const by = (outcome: string) => ({ experiment: 'pricing', method: 'Shop.price', trial: 'cheap', outcome });
  expect(points('experiment.invocations')).toEqual([[by('success'), 2]]);
  expect(points('experiment.duration')).toEqual([[by('success'), expect.objectContaining({ count: 2 })]]);
  expect(points('experiment.fallbacks')).toEqual([[by('failure'), 1]]);
});

test('the stream has one assignment for a request, and an exposure and an outcome for each call', async () => {
  const { app, listen } = await start();
  const events = listen();
  await runWithContext({ identity: 'ann' }, () =>
    app
      .get(Shop)
      .price(0)
      .then(() => app.get(Shop).price(1)),
  );
  expect(events.map(({ type }) => type)).toEqual([
    'assignment',
    'exposure',
    'outcome',
    'exposure',
    'outcome',
  ]);
  expect(events.at(-1)).toMatchObject({
    experiment: 'pricing',
    trial: 'cheap',
    identity: 'ann',
    fallback: 'control',
    outcome: 'success',
  });
});

test("sampling keeps all of a user's events or none", async () => {
  const { price, listen } = await start({ sample: 0.25 });
  const events = listen();
  for (let user = 0; user < 1000; user++) await price(0, `user-${user}`);
  const users = new Set(events.map(({ identity }) => identity));
  expect(users.size / 1000).toBeCloseTo(0.25, 1);
  expect(events).toHaveLength(users.size * 3);
});

test('logs only where asked, and a broken logger or listener fails no call', async () => {
  const broken = () => {
    throw new Error('broken');
  };
  const [quiet, loud] = [await start(), await start({ logTimings: true, logFallbacks: true })];
  const [log, warn] = (['log', 'warn'] as const).map((level) =>
    jest.spyOn(Logger.prototype, level).mockImplementation(broken),
  );
  jest.spyOn(Logger.prototype, 'error').mockImplementation(() => undefined);
  quiet.app.get(ExperimentEvents).subscribe(broken);
  expect(await quiet.price(1)).toBe('control');
  expect([...log!.mock.calls, ...warn!.mock.calls]).toEqual([]);
  expect(await loud.price(1)).toBe('control');
  expect(log).toHaveBeenCalledWith(expect.stringMatching(/Shop\.price.*"cheap".*success in [\d.]+ ms/));
  expect(JSON.stringify(warn!.mock.calls)).toContain('cheap failed');
});
