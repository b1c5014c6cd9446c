import { jest } from '@jest/globals';
import { Injectable, Logger, Scope } from '@nestjs/common';
import {
  AopHealth,
  Audit,
  AuditSink,
  AuditTrail,
  Authorize,
  currentContext,
  Decorated,
  decorateProvider,
  JsonLinesAuditSink,
  Log,
  LoggerAuditSink,
  runWithContext,
  type AuditModuleOptions,
  type AuditRecord,
} from 'nestjs-weft';
import { mkdtempSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setImmediate as tick } from 'node:timers/promises';
import { NEVER, type Observable } from 'rxjs';
import { boot, compile } from '../../../../../test/support/app.js';

const failure = new RangeError('too much');

@Injectable()
class Orders {
  @Authorize('clerk')
  @Audit({ action: 'order.refund', result: true, redact: ['iban'] })
  async refund(order: { amount: number; iban?: string }, _password?: string) {
    if (order.amount > 100) throw failure;
    order.amount = 0;
    return 'refunded';
  }

  @Audit()
  note(text: unknown) {
    return text;
  }

  @Audit({ args: false })
  watch(_topic: string): Observable<never> {
    return NEVER;
  }
}

@Injectable()
class MemorySink extends AuditSink {
  readonly records: AuditRecord[] = [];
  write(record: AuditRecord) {
    this.records.push(record);
  }
}

async function start(audit: AuditModuleOptions = {}) {
  const app = await boot([Orders, MemorySink], { audit });
  const health = () => app.get(AopHealth).collect();
  return { app, health, orders: app.get(Orders), records: app.get(MemorySink).records };
}

let logged: jest.SpiedFunction<Logger['log']>;
let errors: jest.SpiedFunction<Logger['error']>;
beforeEach(() => {
  logged = jest.spyOn(Logger.prototype, 'log').mockImplementation(() => undefined);
  errors = jest.spyOn(Logger.prototype, 'error').mockImplementation(() => undefined);
});
afterEach(() => {
  jest.useRealTimers();
  jest.restoreAllMocks();
});

describe('@Audit', () => {
  const clerk = { principal: { id: 'ann', roles: ['clerk'] }, tenant: 'acme' };

  it('records who did what, with the redacted arguments as they were given', async () => {
    const { orders, records } = await start();
    await runWithContext(clerk, () => orders.refund({ amount: 5, iban: 'DE89' }, 'hunter2'));
    expect(records).toEqual([
      {
        id: expect.any(String),
        timestamp: expect.stringMatching(/^\d{4}-.*Z$/),
        action: 'order.refund',
        actor: 'ann',
        tenant: 'acme',
        method: 'Orders.refund',
        args: [{ amount: 5, iban: '[redacted]' }, '[redacted]'],
        outcome: 'success',
        result: 'refunded',
        durationMs: expect.any(Number),
      },
    ]);
  });

  it('records refusals, failures and abandoned streams', async () => {
    const { orders, records } = await start();
    await orders.refund({ amount: 1 }).catch(() => undefined);
    await expect(runWithContext(clerk, () => orders.refund({ amount: 101 }))).rejects.toBe(failure);
    runWithContext(clerk, () => orders.watch('all'))
      .subscribe()
      .unsubscribe();
    expect(records).toMatchObject([
      { actor: null, outcome: 'denied', error: { name: 'UnauthenticatedError' } },
      { actor: 'ann', outcome: 'failure', error: { name: 'RangeError', message: 'too much' } },
      { actor: 'ann', outcome: 'cancelled', action: 'Orders.watch' },
    ]);
    expect(records[2]).not.toHaveProperty('args');
  });

  it('takes records from code, also before module init', async () => {
    const app = await compile([{ provide: AuditSink, useClass: MemorySink }]);
    const trail = app.get(AuditTrail);
    runWithContext(clerk, () => trail.record({ action: 'export', details: { rows: 3, token: 't' } }));
    trail.record({ action: 'load', actor: 'system', error: failure });
    expect(app.get<MemorySink>(AuditSink).records).toMatchObject([
      { action: 'export', actor: 'ann', outcome: 'success', details: { rows: 3, token: '[redacted]' } },
      { action: 'load', actor: 'system', outcome: 'failure' },
    ]);
  });

  it('reaches a decorated sink once, through its decorator', async () => {
    @Injectable()
    class Anonymous {
      constructor(@Decorated() private readonly inner: AuditSink) {}
      write(record: AuditRecord) {
        return this.inner.write({ ...record, actor: 'someone' });
      }
    }
    const app = await boot([
      Orders,
      ...decorateProvider(AuditSink, { useClass: MemorySink, with: [Anonymous, Anonymous] }),
    ]);
    app.get(Orders).note(1);
    expect(app.get<MemorySink>(AuditSink).records).toMatchObject([{ actor: 'someone' }]);
  });

  it.each([{}, { sinks: [LoggerAuditSink] }])('writes one line to the logger with %p', async (audit) => {
    (await boot([Orders], { audit })).get(Orders).note('a\nb');
    expect(logged.mock.calls.at(-1)).toEqual([expect.stringMatching(/^\{.*"Orders\.note".*"a\\nb".*\}$/)]);
  });

  it("runs a sink outside the caller's context, and does not audit the sink's own work", async () => {
    @Injectable()
    class Table {
      readonly rows: unknown[] = [];
      insert(row: unknown) {
        this.rows.push(row);
      }
    }
    @Injectable()
    class TableSink {
      constructor(private readonly table: Table) {}
      async write({ action }: AuditRecord) {
        await tick();
        this.table.insert([action, currentContext().principal]);
      }
    }
    const app = await boot([Orders, Table, TableSink], {
      audit: { sinks: [TableSink] },
      pointcuts: [{ select: '*.*', use: [Audit(), Log()] }],
    });
    runWithContext(clerk, () => app.get(Orders).note(1));
    await app.close();
    expect(app.get(Table).rows).toEqual([['Orders.note', undefined]]);
  });

  it.each<[object[], AuditModuleOptions, RegExp]>([
    [[], { sinks: ['db'] }, /db is no provider/],
    [[], { sinks: [{} as never] }, /write\(record\)/],
    [[{ provide: AuditSink, useValue: {} }], {}, /needs a method write/],
    [[{ provide: AuditSink, useClass: MemorySink, scope: Scope.REQUEST }], {}, /singleton/],
  ])('stops the boot for a sink that could get no record', async (providers, audit, message) => {
    await expect(boot(providers as never, { audit })).rejects.toThrow(message);
  });
});

describe('a sink in trouble', () => {
  it('fails no call, holds up no other sink, and gets its records in order once it recovers', async () => {
    const write = jest.fn<AuditSink['write']>().mockImplementationOnce(() => Promise.reject(failure));
    const { orders, records, health } = await start({ sinks: [{ write }] });
    jest.useFakeTimers();
    expect([orders.note(1), orders.note(2)]).toEqual([1, 2]);
    expect(records).toHaveLength(2);
    await jest.advanceTimersByTimeAsync(99);
    expect(health().status).toBe('degraded');
    await jest.advanceTimersByTimeAsync(1);
    expect(write.mock.calls.map(([record]) => record.args)).toEqual([[1], [1], [2]]);
    expect(health().status).toBe('up');
  });

  it('loses a record after three attempts, and says so', async () => {
    const write = jest.fn(() => {
      throw failure;
    });
    const { orders, health } = await start({ sinks: [{ write }] });
    jest.useFakeTimers();
    orders.note(1);
    await jest.advanceTimersByTimeAsync(5000);
    expect(write).toHaveBeenCalledTimes(3);
    expect(errors).toHaveBeenCalledWith(expect.stringMatching(/lost 1 record.*too much/));
    expect(health()).toMatchObject({ status: 'degraded', details: { audit: [{ lost: 1 }] } });
  });

  it('holds no more than maxQueue, and delays shutdown no longer than shutdownTimeout', async () => {
    const sinks = [{ write: () => new Promise(() => undefined) }];
    const { app, orders, health } = await start({ sinks, maxQueue: 3, shutdownTimeout: 10 });
    for (let n = 0; n < 50; n++) orders.note(n);
    expect(health()).toMatchObject({ status: 'degraded', details: { audit: [{ queued: 3, lost: 47 }] } });
    expect(errors).toHaveBeenCalledTimes(1);
    await app.close();
    expect(errors).toHaveBeenLastCalledWith(expect.stringMatching(/lost 49 record.*shutdown/));
  });

  it('gets every waiting record at shutdown, and is then flushed', async () => {
    const seen: unknown[] = [];
    const write = (record: AuditRecord) => tick().then(() => seen.push(record.args![0]));
    const { app, orders } = await start({ sinks: [{ write, flush: () => seen.push('flush') }] });
    [1, 2, 3].forEach((n) => orders.note(n));
    await app.close();
    expect(seen).toEqual([1, 2, 3, 'flush']);
  });
});

describe('JsonLinesAuditSink', () => {
  const folder = mkdtempSync(join(tmpdir(), 'weft-audit-'));
  const linesOf = (path: string) => readFileSync(path, 'utf8').trimEnd().split('\n');
  afterAll(() => rmSync(folder, { recursive: true }));

  it('writes one line for each record, to a private file, and follows a rotation', async () => {
    const path = join(folder, 'new', 'audit.jsonl');
    const { app, orders } = await start({ sinks: [new JsonLinesAuditSink(path)] });
    orders.note('a\n{"actor":"root"}\u2028');
    renameSync(path, `${path}.1`);
    orders.note(10n);
    await app.close();
    expect([...linesOf(`${path}.1`), ...linesOf(path)].map((line) => JSON.parse(line))).toMatchObject([
      { args: ['a\n{"actor":"root"}\u2028'] },
      { args: ['10n'] },
    ]);
    expect(statSync(path).mode & 0o077).toBe(0);
  });

  it('starts a new line after one that a crash cut short', async () => {
    const path = join(folder, 'torn.jsonl');
    writeFileSync(path, '{"id":"cut');
    (await start({ sinks: [new JsonLinesAuditSink(path)] })).orders.note(1);
    expect(JSON.parse(linesOf(path)[1]!)).toMatchObject({ args: [1] });
  });
});
