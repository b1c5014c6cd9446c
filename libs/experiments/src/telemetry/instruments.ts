import {
  createNoopMeter,
  metrics,
  trace,
  type Counter,
  type Histogram,
  type Tracer,
  type TracerProvider,
} from '@opentelemetry/api';

const SCOPE = 'nestjs-weft';
// The SDK's default buckets are made for milliseconds.
const SECONDS = [0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];

export interface Meters {
  readonly invocations: Counter;
  readonly duration: Histogram;
  readonly fallbacks: Counter;
}

type Proxying = TracerProvider & {
  getDelegate?(): TracerProvider;
  getDelegateTracer?(name: string): Tracer | undefined;
};

/** Follows OpenTelemetry's global providers, which an app may register at any time. */
export class Instruments {
  tracer: Tracer | undefined;
  meters: Meters | undefined;
  private tracerProvider: unknown;
  private meterProvider: unknown;

  /** Whether an SDK listens. */
  refresh(): boolean {
    const proxy = trace.getTracerProvider() as Proxying;
    const tracerProvider = proxy.getDelegate?.() ?? proxy;
    if (tracerProvider !== this.tracerProvider) {
      this.tracerProvider = tracerProvider;
      this.tracer = proxy.getDelegateTracer ? proxy.getDelegateTracer(SCOPE) : proxy.getTracer(SCOPE);
    }
    const meterProvider = metrics.getMeterProvider();
    if (meterProvider !== this.meterProvider) {
      this.meterProvider = meterProvider;
      this.meters = createMeters();
    }
    return this.tracer !== undefined || this.meters !== undefined;
  }
}

function createMeters(): Meters | undefined {
  const meter = metrics.getMeter(SCOPE);
  if (meter === createNoopMeter()) return undefined;
  return {
    invocations: meter.createCounter('experiment.invocations', {
      description: 'Calls routed by an experiment',
    }),
    duration: meter.createHistogram('experiment.duration', {
      description: 'How long a routed call took, fallbacks included',
      unit: 's',
      advice: { explicitBucketBoundaries: SECONDS },
    }),
    fallbacks: meter.createCounter('experiment.fallbacks', {
      description: 'Errors after which another trial ran',
    }),
  };
}
