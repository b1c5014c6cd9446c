import {
  Inject,
  Injectable,
  type OnApplicationShutdown,
  type OnModuleDestroy,
  type OnModuleInit,
} from '@nestjs/common';
import {
  AOP_OPTIONS,
  AopHealth,
  captureScope,
  classNameOf,
  ContextSlot,
  LogLineWriter,
  Providers,
  settlesWithin,
  TooEarlyError,
  type HealthFinding,
} from '../../toolkit/index.js';
import type { AuditRecord, AuditSink } from './audit-sink.js';
import type { CheckedAuditModuleOptions } from './audit.options.js';
import { findSinks } from './find-sinks.js';
import { SinkQueue } from './sink-queue.js';

const insideSink = new ContextSlot<boolean>('inside-audit-sink', { affectsResults: false });

/** Whether the running code works for a sink. A record of such work would feed itself without end. */
export function isInsideSink(): boolean {
  return insideSink.get() === true;
}

/** Hands records to the app's sinks, and sees them out at shutdown. */
@Injectable()
export class AuditDelivery implements OnModuleInit, OnModuleDestroy, OnApplicationShutdown {
  private readonly options: CheckedAuditModuleOptions;
  private readonly writer = new LogLineWriter('Audit');
  // A sink must not work in some caller's context: that caller's transaction could roll the record back.
  private readonly bootScope = captureScope();
  private queues: SinkQueue[] = [];
  private readonly early: AuditRecord[] = [];
  private isInitialised = false;
  private patience: number;

  constructor(
    @Inject(AOP_OPTIONS) { audit }: { audit: CheckedAuditModuleOptions },
    private readonly providers: Providers,
    health: AopHealth,
  ) {
    this.options = audit;
    this.patience = audit.shutdownTimeout;
    health.add(() => this.health());
  }

  deliver(record: AuditRecord): void {
    this.asSink(() => {
      if (!this.isInitialised && !this.connectEarly()) return this.keep(record);
      for (const queue of this.queues) queue.add(record);
    });
  }

  onModuleInit(): void {
    // On Node 20 the first context makes every later promise dearer, so an app that has no record opens none.
    if (this.early.length === 0) this.connect();
    else this.asSink(() => this.connect());
    this.isInitialised = true;
  }

  // Here most sinks still have their connections. Requests go on until later, so shutdown drains once more.
  async onModuleDestroy(): Promise<void> {
    await this.waitForAll((queue) => queue.drain());
  }

  async onApplicationShutdown(): Promise<void> {
    await this.waitForAll((queue) => queue.drain().then(() => queue.flush()));
    this.asSink(() => this.queues.forEach((queue) => queue.abandon()));
  }

  private asSink<Result>(work: () => Result): Result {
    return this.bootScope(() => insideSink.run(true, work));
  }

  private connect(): void {
    const known = new Map(this.queues.map((queue) => [queue.sink, queue]));
    this.queues = findSinks(this.providers, this.options.sinks).map(
      (sink) =>
        known.get(sink) ??
        new SinkQueue(sink, this.options.maxQueue, (problem) => this.report(sink, problem)),
    );
    for (const record of this.early.splice(0)) for (const queue of this.queues) queue.add(record);
  }

  // A testing module may never be initialised. A sink that is amiss stops the boot later, and fails no call now.
  private connectEarly(): boolean {
    try {
      this.connect();
      return true;
    } catch (error) {
      if (!(error instanceof TooEarlyError)) this.report(undefined, `could not be found. ${String(error)}`);
      return false;
    }
  }

  /** Until Nest has constructed the sinks. */
  private keep(record: AuditRecord): void {
    if (this.early.length < this.options.maxQueue) this.early.push(record);
    else this.report(undefined, 'does not exist yet, and maxQueue records wait for it, so one more is lost.');
  }

  private report(sink: AuditSink | undefined, problem: string): void {
    const message = `${sink === undefined ? 'An audit sink' : `The audit sink ${classNameOf(sink)}`} ${problem}`;
    this.writer.write({ level: 'error', message, fields: {}, text: () => message });
  }

  private async waitForAll(work: (queue: SinkQueue) => Promise<void>): Promise<void> {
    const start = performance.now();
    await settlesWithin(
      this.asSink(() => Promise.all(this.queues.map(work))),
      this.patience,
    );
    this.patience = Math.max(0, this.patience - (performance.now() - start));
  }

  private health(): HealthFinding {
    const audit = this.queues
      .filter(({ isTroubled, lost }) => isTroubled || lost > 0)
      .map(({ sink, size, lost }) => ({ sink: classNameOf(sink), queued: size, lost }));
    return {
      status: this.queues.some(({ isTroubled }) => isTroubled) ? 'degraded' : 'up',
      details: audit.length === 0 ? {} : { audit },
    };
  }
}
