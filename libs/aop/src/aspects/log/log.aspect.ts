import { Inject, type LogLevel } from '@nestjs/common';
import { randomUUID } from 'node:crypto';
import {
  AOP_OPTIONS,
  Aspect,
  AspectOrder,
  CallSnapshots,
  createAspectDecorator,
  elapsedSince,
  immediateAdvice,
  isInsideLogger,
  LogLevelCheck,
  LogLineWriter,
  observe,
  whileLogging,
  type Advice,
  type Advisor,
  type AspectUse,
  type Call,
  type CommonOptions,
  type JoinPoint,
  type LogLine,
  type Next,
  type Snapshot,
} from '../../toolkit/index.js';
import {
  LOG_LEVELS,
  logOptionsSchema,
  type CheckedLogOptions,
  type LogModuleOptions,
  type LogOptions,
} from './log.options.js';

/** Writes a line through Nest's `Logger` when a call ends: its redacted arguments, its duration, and any error. */
export const Log = createAspectDecorator<
  <Text extends string = never>(options?: LogLevel | (LogOptions<Text> & CommonOptions)) => AspectUse
>('log', {
  schema: logOptionsSchema,
  optional: true,
  shorthand: (given: unknown) => (typeof given === 'string' ? { level: given } : given),
});

@Aspect(Log, { order: AspectOrder.Log })
export class LogAspect implements Advisor<CheckedLogOptions> {
  private readonly threshold: number;

  constructor(@Inject(AOP_OPTIONS) { log }: { log: Required<LogModuleOptions> }) {
    this.threshold = LOG_LEVELS.indexOf(log.level);
  }

  advise(options: CheckedLogOptions, joinPoint: JoinPoint): Advice {
    // It stays in the chain, so that describe() gives the same answer in every environment.
    if (LOG_LEVELS.indexOf(options.level) < this.threshold)
      return immediateAdvice((call, next) => next(call));
    const level = new LogLevelCheck(options.level);
    let log: CallLog | undefined;
    const logged: Advice = (call, next) =>
      isInsideLogger() ? next(call) : (log ??= new CallLog(options, joinPoint)).around(call, next);
    return immediateAdvice((call, next) => (level.isOn() ? logged(call, next) : next(call)));
  }
}

type Outcome = 'called' | 'returned' | 'cancelled' | 'threw';

type Fields = {
  method: string;
  outcome: Outcome;
  callId?: string;
  args?: Snapshot[];
  result?: Snapshot;
  durationMs?: number;
};

const shown = (value: Snapshot): string => JSON.stringify(value) ?? 'undefined';

function textOf(fields: Fields, error: LogLine['error']): string {
  const { method: label, outcome, callId, args, durationMs } = fields;
  return [
    args === undefined ? label : `${label}(${args.map(shown).join(', ')})`,
    outcome,
    'result' in fields && shown(fields.result),
    error && `${error.name}: ${error.message}`,
    durationMs !== undefined && `after ${durationMs} ms`,
    callId && `[${callId}]`,
  ]
    .filter((part) => typeof part === 'string')
    .join(' ');
}

/** Writes the lines for one method's calls. */
class CallLog {
  private readonly writer: LogLineWriter;
  private readonly snapshots: CallSnapshots;

  constructor(
    private readonly options: CheckedLogOptions,
    private readonly joinPoint: JoinPoint,
  ) {
    this.writer = new LogLineWriter(joinPoint.className);
    this.snapshots = new CallSnapshots(joinPoint, options.redact);
  }

  around(call: Call, next: Next): unknown {
    const { entry, result, slowerThan = -1 } = this.options;
    const callId = entry ? randomUUID() : undefined;
    // Taken now, since the method may change its arguments.
    const view = this.snapshots.of(call.args);
    const args = this.options.args ? whileLogging(() => view.arguments()) : undefined;
    if (entry) this.write(this.fieldsOf('called', callId, args));
    const start = performance.now();
    const end = (outcome: Outcome, value: unknown): void => {
      const fields = this.fieldsOf(outcome, callId, args);
      fields.durationMs = elapsedSince(start);
      if (outcome === 'threw') {
        const error = whileLogging(() => ({ ...view.errorSummary(value), stack: view.errorStack(value) }));
        return this.write(fields, error);
      }
      // An entry line without its pair would read as a call that hangs.
      if (fields.durationMs <= slowerThan && !entry) return;
      if (result && outcome === 'returned') fields.result = whileLogging(() => view.result(value));
      this.write(fields);
    };
    return observe(call, next, {
      returned: (_, value) => end('returned', value),
      cancelled: () => end('cancelled', undefined),
      threw: (_, error) => end('threw', error),
    });
  }

  // Assigned one by one: spreading objects here took a fifth of a whole call.
  private fieldsOf(outcome: Outcome, callId: string | undefined, args: Snapshot[] | undefined): Fields {
    const fields: Fields = { method: this.joinPoint.label, outcome };
    if (callId !== undefined) fields.callId = callId;
    if (args !== undefined) fields.args = args;
    return fields;
  }

  private write(fields: Fields, error?: LogLine['error']): void {
    this.writer.write({
      level: error === undefined ? this.options.level : 'error',
      message: `${fields.method} ${fields.outcome}`,
      fields,
      text: () => textOf(fields, error),
      error,
    });
  }
}
