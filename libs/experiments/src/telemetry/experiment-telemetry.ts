import { Inject, Injectable } from '@nestjs/common';
import { context, trace } from '@opentelemetry/api';
import { observe, type Call } from 'nestjs-weft';
import { EXPERIMENTS_OPTIONS } from '../feature.js';
import type { LiveExperiment } from '../registry/live-experiment.js';
import { splitHash } from '../selection/split.mode.js';
import { CallReport, type CallStart } from './call-report.js';
import { ExperimentEvents } from './experiment-events.js';
import { Instruments } from './instruments.js';
import type { TelemetryOptions } from './telemetry.options.js';

// A seed of its own keeps the sample independent of every experiment's arms.
const samplePlace = splitHash('nestjs-weft:telemetry');

/** Spans, metrics, logs and events of routed calls. */
@Injectable()
export class ExperimentTelemetry {
  private readonly instruments = new Instruments();
  private readonly options: Required<TelemetryOptions>;

  constructor(
    @Inject(EXPERIMENTS_OPTIONS) { telemetry }: { telemetry: Required<TelemetryOptions> },
    private readonly events: ExperimentEvents,
  ) {
    this.options = telemetry;
  }

  /** Whether anyone listens. */
  get active(): boolean {
    return (
      this.instruments.refresh() ||
      this.events.observed ||
      this.options.logTimings ||
      this.options.logFallbacks
    );
  }

  assigned({ name }: LiveExperiment, trial: string, identity: string | undefined): void {
    this.eventsFor(identity)?.emit({
      type: 'assignment',
      experiment: name,
      trial,
      identity,
      timestamp: Date.now(),
    });
  }

  around(call: Call, start: CallStart, run: (report: CallReport) => unknown): unknown {
    const { tracer, meters } = this.instruments;
    const events = this.eventsFor(start.identity);
    const report = new CallReport(start, call.joinPoint, { options: this.options, tracer, meters, events });
    const watched = (): unknown => observe(call, () => run(report), report);
    return report.span ? context.with(trace.setSpan(context.active(), report.span), watched) : watched();
  }

  /** Samples by user, so that a pipeline gets all of a user's events or none. */
  private eventsFor(identity: string | undefined): ExperimentEvents | undefined {
    if (!this.events.observed) return undefined;
    const place = identity === undefined ? Math.random() : samplePlace(identity);
    return place < this.options.sample ? this.events : undefined;
  }
}
