import { randomUUID } from 'node:crypto';
import type { Call, Next } from '../../weaving/call.js';
import { observe } from '../../weaving/hooks.js';
import type { JoinPoint } from '../../weaving/join-point.js';
import { LineWriter, whileLogging, type Line } from './app-logger.js';
import type { CheckedLogOptions } from './log.options.js';
import { CallSnapshots } from './snapshot/call-snapshots.js';
import { stackOf, summaryOf } from './snapshot/error-summary.js';
import type { Snapshot } from './snapshot/snapshot.js';

type Outcome = 'called' | 'returned' | 'cancelled' | 'threw';

interface Fields {
  callId?: string;
  args?: Snapshot[];
  result?: Snapshot;
  durationMs?: number;
}

const shown = (value: Snapshot): string => JSON.stringify(value) ?? 'undefined';

/** Milliseconds since `start`, to the microsecond. */
export function elapsedSince(start: number): number {
  return Math.round((performance.now() - start) * 1000) / 1000;
}

function textOf(label: string, outcome: Outcome, fields: Fields, error: Line['error']): string {
  const { callId, args, durationMs } = fields;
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
export class CallLog {
  private readonly writer: LineWriter;
  private readonly snapshots: CallSnapshots;

  constructor(
    private readonly options: CheckedLogOptions,
    private readonly joinPoint: JoinPoint,
  ) {
    this.writer = new LineWriter(joinPoint.className);
    this.snapshots = new CallSnapshots(joinPoint, options.redact);
  }

  around(call: Call, next: Next): unknown {
    const { args, entry, result, slowerThan = -1 } = this.options;
    const fields: Fields = {};
    if (entry) fields.callId = randomUUID();
    // Taken now, since the method may change its arguments.
    if (args) fields.args = whileLogging(() => this.snapshots.ofArguments(call.args));
    if (entry) this.write('called', fields);
    const start = performance.now();
    const end = (outcome: Outcome, value: unknown): void => {
      const last: Fields = { ...fields, durationMs: elapsedSince(start) };
      if (outcome === 'threw') {
        return this.write(
          outcome,
          last,
          whileLogging(() => ({ ...summaryOf(value), stack: stackOf(value) })),
        );
      }
      // An entry line without its pair would read as a call that hangs.
      if (last.durationMs! <= slowerThan && !entry) return;
      if (result && outcome === 'returned') last.result = whileLogging(() => this.snapshots.ofResult(value));
      this.write(outcome, last);
    };
    return observe(call, next, {
      returned: (_, value) => end('returned', value),
      cancelled: () => end('cancelled', undefined),
      threw: (_, error) => end('threw', error),
    });
  }

  private write(outcome: Outcome, fields: Fields, error?: Line['error']): void {
    const { label } = this.joinPoint;
    this.writer.write({
      level: error === undefined ? this.options.level : 'error',
      message: `${label} ${outcome}`,
      fields: { method: label, outcome, ...fields },
      text: () => textOf(label, outcome, fields, error),
      error,
    });
  }
}
