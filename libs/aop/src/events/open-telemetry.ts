import {
  trace,
  type ContextManager,
  type Meter,
  type MeterProvider,
  type Span,
  type Tracer,
  type TracerProvider,
} from '@opentelemetry/api';

/** The instrumentation scope of every span and instrument. */
const SCOPE = 'nestjs-weft';

// Every 1.x copy of the API registers here. Its getters answer with a provider that does nothing where there is none,
// and also where an older copy has registered one. We call only what those providers have too, so we read them directly.
const REGISTRY = Symbol.for('opentelemetry.js.api.1');
const holder = globalThis as {
  [REGISTRY]?: { trace?: TracerProvider; metrics?: MeterProvider; context?: ContextManager };
};

/** Whether the app has registered a tracer provider by now. */
export function hasTracerProvider(): boolean {
  return holder[REGISTRY]?.trace !== undefined;
}

/** The tracer of the provider that is registered now, or `undefined` while there is none. */
export function currentTracer(): Tracer | undefined {
  return holder[REGISTRY]?.trace?.getTracer(SCOPE);
}

/** Returns a function that runs work with `span` as the active span. */
export function spanScope(span: Span): <Result>(work: () => Result) => Result {
  const manager = holder[REGISTRY]?.context;
  if (manager === undefined) return (work) => work();
  const active = trace.setSpan(manager.active(), span);
  return (work) => manager.with(active, work);
}

/** Gives the instruments for the meter provider that is registered now, or `undefined` while there is none. */
export function instrumentsOf<Instruments>(
  create: (meter: Meter) => Instruments,
): () => Instruments | undefined {
  let known: object | undefined;
  let instruments: Instruments | undefined;
  return () => {
    const provider = holder[REGISTRY]?.metrics;
    if (provider !== known) {
      known = provider;
      instruments = provider && create(provider.getMeter(SCOPE));
    }
    return instruments;
  };
}
