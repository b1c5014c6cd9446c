import { jest } from '@jest/globals';
import {
  ConsoleLogger,
  Controller,
  Get,
  Injectable,
  Logger,
  type LoggerService,
  type LogLevel,
} from '@nestjs/common';
import { Logger as PinoNestLogger, LoggerModule, NativeLogger, PinoLogger } from 'nestjs-pino';
import { Log, type AopModuleOptions, type LogOptions } from 'nestjs-weft';
import { Writable } from 'node:stream';
import { setImmediate as tick } from 'node:timers/promises';
import { concat, NEVER, of, type Observable } from 'rxjs';
import request from 'supertest';
import { boot, closeLater, collect, compile } from '../../../../../test/support/app.js';

type Entry = Record<string, unknown>;

/** Makes the app's logger one that cannot be asked for its level, and gives what it is sent. */
function capture() {
  const lines: Array<{ level: string; entry: Entry; rest: unknown[] }> = [];
  const at =
    (level: string) =>
    (entry: Entry, ...rest: unknown[]) =>
      void lines.push({ level, entry, rest });
  Logger.overrideLogger({ log: at('log'), error: at('error'), warn: at('warn'), debug: at('debug') });
  return lines;
}

async function logged(
  options: LogOptions = {},
  body: (...args: never[]) => unknown = () => 'done',
  aop?: AopModuleOptions,
) {
  @Injectable()
  class Users {
    @Log(options)
    run(user?: unknown, newPassword?: unknown, note?: unknown): unknown {
      return body(...([user, newPassword, note] as never[]));
    }
  }
  const users = (await boot([Users], aop)).get(Users);
  return { users, lines: capture() };
}

function printed(stream: 'stdout' | 'stderr') {
  const write = jest.spyOn(process[stream], 'write').mockImplementation(() => true);
  return () => write.mock.calls.map(([text]) => String(text)).join('');
}

const fail = (error: unknown) => () => {
  throw error;
};

afterEach(() => {
  jest.restoreAllMocks();
  Logger.overrideLogger(false);
});

describe('@Log', () => {
  it('writes the arguments as they were given, redacted on a copy, and the duration', async () => {
    const user = { name: 'ann', API_KEY: 'k', iban: 'DE89' };
    const { users, lines } = await logged(
      { redact: ['IBAN', 2] },
      (given: typeof user) => (given.name = 'bob'),
    );
    users.run(user, 'hunter2', 'private');
    const args = [{ name: 'ann', API_KEY: '[redacted]', iban: '[redacted]' }, '[redacted]', '[redacted]'];
    const entry = {
      message: 'Users.run returned',
      method: 'Users.run',
      outcome: 'returned',
      args,
      durationMs: expect.any(Number),
    };
    expect(lines).toEqual([{ level: 'log', entry, rest: ['Users'] }]);
    expect(user).toEqual({ name: 'bob', API_KEY: 'k', iban: 'DE89' });
  });

  it('writes the result, no arguments and a paired entry line where asked', async () => {
    const { users, lines } = await logged(
      { level: 'debug', args: false, result: true, entry: true },
      async () => ({ id: 1, token: 't' }),
    );
    await Promise.all([users.run(1), users.run(2)]);
    const [first, second] = lines.map(({ entry }) => entry.callId);
    expect(first).not.toBe(second);
    expect(lines).toMatchObject([
      { level: 'debug', entry: { outcome: 'called' } },
      { entry: { outcome: 'called' } },
      { entry: { callId: first, result: { id: 1, token: '[redacted]' } } },
      { entry: { callId: second } },
    ]);
    expect(lines[0]!.entry).not.toHaveProperty('args');
  });

  it('writes only slow calls and failures with slowerThan, and hands back the very error', async () => {
    let now = 0;
    const failure = new TypeError('bad', { cause: new Error('root') });
    const { users, lines } = await logged({ slowerThan: '1s' }, (takes: number) =>
      takes < 0 ? Promise.reject(failure) : (now += takes),
    );
    jest.spyOn(performance, 'now').mockImplementation(() => now);
    users.run(1000);
    users.run(1001);
    await expect(users.run(-1)).rejects.toBe(failure);
    expect(lines).toMatchObject([
      { entry: { durationMs: 1001 } },
      {
        level: 'error',
        entry: { error: { name: 'TypeError', message: 'bad' } },
        rest: [expect.stringMatching(/^TypeError: bad\n +at .*log\.spec[^]*Caused by: Error: root/), 'Users'],
      },
    ]);
  });

  it('writes when a stream ends or is left, and runs no lazy thenable', async () => {
    const then = jest.fn();
    const { users, lines } = await logged({ result: true }, (result: unknown) => result);
    // oxlint-disable-next-line unicorn/no-thenable
    users.run({ then });
    const subscription = (users.run(concat(of(1), NEVER)) as Observable<unknown>).subscribe();
    expect(lines).toHaveLength(1);
    subscription.unsubscribe();
    const items = (async function* () {
      yield* [1, 2];
    })();
    await collect(users.run(items) as AsyncIterable<unknown>);
    expect(lines.slice(1)).toMatchObject([{ entry: { outcome: 'cancelled' } }, { entry: { result: 2 } }]);
    expect(then).not.toHaveBeenCalled();
  });

  it('hides the value of an accessor that is named as a secret', async () => {
    @Injectable()
    class Account {
      #value = '';
      @Log({ result: true })
      get password() {
        return this.#value;
      }
      set password(value: string) {
        this.#value = value;
      }
    }
    const account = (await boot([Account])).get(Account);
    const lines = capture();
    account.password = 'hunter2';
    expect(account.password).toBe('hunter2');
    expect(lines).toMatchObject([{ entry: { args: ['[redacted]'] } }, { entry: { result: '[redacted]' } }]);
  });

  it.each([fail(new Error('disk full')), () => Promise.reject(new Error('disk full'))])(
    'fails no call when the logger fails',
    async (log) => {
      const { users } = await logged();
      Logger.overrideLogger({ log, error: log, warn: log });
      expect(users.run()).toBe('done');
      await tick();
    },
  );

  it("does not feed itself when a pointcut puts it on the app's logger", async () => {
    @Injectable()
    class Transport {
      readonly sent: unknown[] = [];
      send(line: unknown) {
        this.sent.push(line);
      }
    }
    @Injectable()
    class AppLogger implements LoggerService {
      constructor(private readonly transport: Transport) {}
      isLevelEnabled() {
        return true;
      }
      async log(line: unknown) {
        await tick();
        this.transport.send(line);
      }
      warn() {}
      error() {}
    }
    @Injectable()
    class Users {
      find() {}
    }
    const app = await boot([Transport, AppLogger, Users], { pointcuts: [{ select: '*.*', use: [Log()] }] });
    app.useLogger(app.get(AppLogger));
    app.get(Users).find();
    for (let round = 0; round < 5; round++) await tick();
    expect(app.get(Transport).sent).toMatchObject([{ method: 'Users.find' }]);
  });
});

describe('a disabled level', () => {
  it('does no work, and follows every change of the logger and its levels', async () => {
    const { users } = await logged({ level: 'debug' });
    printed('stdout');
    const looked = () => {
      const toLog = jest.fn();
      users.run({ toLog });
      return toLog.mock.calls.length > 0;
    };
    const logger = new ConsoleLogger({ logLevels: ['log'] });
    const changes: Array<[() => void, boolean]> = [
      [() => Logger.overrideLogger(logger), false],
      [() => Logger.overrideLogger(['debug']), true],
      [() => logger.setLogLevels(['warn']), false],
      [capture, true],
      [() => Logger.overrideLogger(false), false],
    ];
    for (const [change, expected] of changes) {
      change();
      expect([looked(), looked()]).toEqual([expected, expected]);
    }
  });

  it('comes from the options for a logger that cannot be asked', async () => {
    const below = await logged({ level: 'debug' }, undefined, { log: { level: 'log' } });
    below.users.run();
    expect(below.lines).toEqual([]);
    const at = await logged({}, undefined, { log: { level: 'log' } });
    at.users.run();
    expect(at.lines).toHaveLength(1);
  });
});

describe("with Nest's ConsoleLogger", () => {
  it('writes one line that no value can add another to', async () => {
    const forged = 'x\n[Nest] 1 LOG admin signed in\u2028\u001b[2J';
    const { users } = await logged({}, (error: unknown) => error instanceof Error && fail(error)());
    Logger.overrideLogger(new ConsoleLogger({ colors: false }));
    const [out, err] = [printed('stdout'), printed('stderr')];
    users.run(forged);
    expect(out()).toMatch(
      /^.*\[Users\] Users\.run\("x\\n\[Nest\].*\\u2028\\u001b\[2J"\) returned after [\d.]+ ms\n$/,
    );
    expect(() => users.run(new Error(forged))).toThrow();
    expect(err()).not.toMatch(/^\[Nest\] 1 LOG/m);
    expect(err()).toMatch(/^ +at /m);
  });

  it('follows a list of levels that grows or shrinks in place', async () => {
    const { users } = await logged({ level: 'debug' });
    const levels: LogLevel[] = ['log'];
    const logger = new ConsoleLogger({ logLevels: levels });
    Logger.overrideLogger(logger);
    const out = printed('stdout');
    const linesAfter = (edit: () => unknown) => {
      edit();
      logger.setLogLevels(levels);
      users.run();
      return out().split('\n').length - 1;
    };
    expect([() => 0, () => levels.push('debug'), () => levels.pop()].map(linesAfter)).toEqual([0, 1, 1]);
  });

  it('writes fields in JSON mode', async () => {
    const { users } = await logged();
    Logger.overrideLogger(new ConsoleLogger({ json: true }));
    const out = printed('stdout');
    users.run(1);
    expect(JSON.parse(out())).toMatchObject({
      context: 'Users',
      message: { method: 'Users.run', args: [1] },
    });
  });
});

describe('with nestjs-pino', () => {
  const lines: Entry[] = [];
  const stream = new Writable({
    write: (chunk: Buffer, _, done) => done(void lines.push(JSON.parse(String(chunk)) as Entry)),
  });
  const toLog = jest.fn();
  const stack = expect.stringMatching(/declined[^]*Shop\.pay/);

  @Controller()
  class Shop {
    @Get()
    async buy() {
      this.peek({ toLog });
      await this.pay({ cardNumber: '4111', amount: 5 }).catch(() => undefined);
      return this.find('%s');
    }
    @Log()
    find(_id: string) {}
    @Log('debug')
    peek(_value: unknown) {}
    @Log()
    async pay(_card: object) {
      throw new RangeError('declined');
    }
  }

  it.each([PinoNestLogger, NativeLogger])(
    "gives %p fields, the request's id and errors, and asks it for its level",
    async (type) => {
      const module = await compile({
        imports: [
          LoggerModule.forRoot({
            pinoHttp: [{ level: 'info' }, stream],
            nativeLogger: { flattenParams: true },
          }),
        ],
        controllers: [Shop],
      });
      const app = closeLater(module.createNestApplication());
      app.useLogger(app.get(type));
      await app.listen(0, '127.0.0.1');
      lines.length = 0;
      toLog.mockClear();
      await request(app.getHttpServer()).get('/').expect(200);
      expect(lines.filter(({ context }) => context === 'Shop')).toMatchObject([
        {
          level: 50,
          args: [{ cardNumber: '[redacted]', amount: 5 }],
          ...(type === NativeLogger
            ? { stack, error: { name: 'RangeError' } }
            : { err: { type: 'RangeError', stack } }),
        },
        {
          level: 30,
          msg: 'Shop.find returned',
          args: ['%s'],
          durationMs: expect.any(Number),
          req: { id: expect.anything() },
        },
      ]);
      expect(toLog).not.toHaveBeenCalled();
      PinoLogger.root.level = 'debug';
      app.get(Shop).peek({ toLog });
      PinoLogger.root.level = 'info';
      expect(lines.at(-1)).toMatchObject({ level: 20, method: 'Shop.peek' });
    },
  );
});
