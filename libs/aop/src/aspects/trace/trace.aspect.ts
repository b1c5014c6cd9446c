import { SpanKind, SpanStatusCode, type Attributes, type Span } from '@opentelemetry/api';
import {
  Aspect,
  AspectOrder,
  CallSnapshots,
  createAspectDecorator,
  currentTracer,
  hasTracerProvider,
  immediateAdvice,
  instrumentsOf,
  keepInScope,
  observe,
  OnceLogger,
  runUnobserved,
  spanScope,
  summarizeError,
  type Advice,
  type Advisor,
  type AspectUse,
  type Call,
  type CommonOptions,
  type JoinPoint,
  type Next,
} from '../../toolkit/index.js';
import { traceOptionsSchema, type CheckedTraceOptions, type TraceOptions } from './trace.options.js';

/** Gives each call an OpenTelemetry span, and records its duration. It does nothing until the app registers an SDK. */
export const Trace = createAspectDecorator<
  <Member = unknown>(options?: string | (TraceOptions<NoInfer<Member>> & CommonOptions)) => AspectUse<Member>
>('trace', {
  schema: traceOptionsSchema,
  optional: true,
  shorthand: (given: unknown) => (typeof given === 'string' ? { name: given } : given),
});

@Aspect(Trace, { order: AspectOrder.Trace })
export class TraceAspect implements Advisor<CheckedTraceOptions> {
  advise(options: CheckedTraceOptions, joinPoint: JoinPoint): Advice {
    let tracer: CallTracer | undefined;
    return immediateAdvice((call, next) =>
      (tracer ??= new CallTracer(options, joinPoint)).around(call, next),
    );
  }
}

const KINDS = {
  internal: SpanKind.INTERNAL,
  server: SpanKind.SERVER,
  client: SpanKind.CLIENT,
  producer: SpanKind.PRODUCER,
  consumer: SpanKind.CONSUMER,
};
const SECONDS = [0.0001, 0.0005, 0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30];

const durations = instrumentsOf((meter) =>
  meter.createHistogram('weft.method.duration', {
    description: 'How long the calls of a traced method take.',
    unit: 's',
    advice: { explicitBucketBoundaries: SECONDS },
  }),
);

// A pointcut may put @Trace on the app's own exporter or span processor.
let isReporting = false;

/** Traces one method's calls. */
class CallTracer {
  private readonly attributes: Attributes;
  private readonly label: string;
  private readonly snapshots: CallSnapshots;
  private readonly log = new OnceLogger('Trace');

  constructor(
    private readonly options: CheckedTraceOptions,
    joinPoint: JoinPoint,
  ) {
    this.label = joinPoint.label;
    this.snapshots = new CallSnapshots(joinPoint, []);
    this.attributes = { 'code.function.name': this.label };
  }

  around(call: Call, next: Next): unknown {
    const isWanted = (hasTracerProvider() || durations() !== undefined) && !isReporting;
    return isWanted ? this.traced(call, next) : next(call);
  }

  private traced(call: Call, next: Next): unknown {
    const span = hasTracerProvider() ? this.safely(() => this.startSpan(call)) : undefined;
    const start = performance.now();
    const end = (failure?: { error: unknown }): void =>
      this.safely(() => this.end(call, span, (performance.now() - start) / 1000, failure));
    const hooks = { returned: () => end(), threw: (_: Call, error: unknown) => end({ error }) };
    if (span === undefined) return observe(call, next, hooks);
    const inSpan = spanScope(span);
    return observe(
      call,
      () =>
        keepInScope(
          inSpan(() => next(call)),
          inSpan,
        ),
      hooks,
    );
  }

  private startSpan({ args }: Call): Span {
    const { name = this.label, kind, attributes } = this.options;
    const fixed = typeof attributes === 'object' ? (attributes as Attributes) : undefined;
    const span = currentTracer()!.startSpan(name, {
      kind: KINDS[kind],
      attributes: { ...this.attributes, ...fixed },
    });
    if (typeof attributes === 'function' && span.isRecording())
      this.safely(() => span.setAttributes(attributes(...args)));
    return span;
  }

  private end(
    call: Call,
    span: Span | undefined,
    seconds: number,
    failure: { error: unknown } | undefined,
  ): void {
    let { attributes } = this;
    if (failure !== undefined) {
      const view = this.snapshots.of(call.args);
      const { name, message } = view.errorSummary(failure.error);
      attributes = { ...attributes, 'error.type': name };
      if (span?.isRecording() === true) {
        span.setAttribute('error.type', name).setStatus({ code: SpanStatusCode.ERROR, message });
        span.recordException({ name, message, stack: view.errorStack(failure.error) });
      }
    }
    durations()?.record(seconds, attributes);
    span?.end();
  }

  private safely<Result>(work: () => Result): Result | undefined {
    const wasReporting = isReporting;
    isReporting = true;
    try {
      return runUnobserved(work);
    } catch (error) {
      this.log.warn('failure', () => `Tracing ${this.label} failed: ${summarizeError(error).message}.`);
      return undefined;
    } finally {
      isReporting = wasReporting;
    }
  }
}
