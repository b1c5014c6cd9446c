import { ForbiddenException, Injectable, SetMetadata, type Provider, type Type } from '@nestjs/common';
import {
  AccessDeniedError,
  AllowAnonymous,
  Aspect,
  Authorize,
  createAspectDecorator,
  createProxy,
  currentContext,
  Decorated,
  decorateProvider,
  lazyProvider,
  Log,
  remoteProvider,
  runWithContext,
  UnauthenticatedError,
  Weaver,
  type Advice,
  type Pointcut,
} from 'nestjs-weft';
import { provideExperiment } from 'nestjs-weft/experiments';
import { createProxyClass, proxyMembersOf } from 'nestjs-weft/toolkit';
import { of, Subject, type Observable } from 'rxjs';
import { bootExperiments, fixed } from '../support/experiments.js';

let checks = 0;
let served = 0;
let counted = 0;
beforeEach(() => void (checks = served = counted = 0));

const ROWS = ['mine', 'theirs'];
const serve = () => (served++, [...ROWS]);
const isAdmin = (principal?: { roles?: readonly string[] }) => (
  checks++,
  principal?.roles?.includes('admin') === true
);
const AdminOnly = () => Authorize({ when: isAdmin });
const as = <Result>(role: string, work: () => Result) =>
  runWithContext({ principal: { id: role, roles: [role] } }, work);

// As a Nest guard does, it lets a call pass where it finds no metadata.
const Guarded = createAspectDecorator('guarded', { protective: true });
@Aspect(Guarded)
class GuardedAspect {
  advise(): Advice {
    return (call, next) => {
      const isRestricted = Reflect.getMetadata('restricted', call.joinPoint.type) !== undefined;
      return !isRestricted || isAdmin(currentContext().principal)
        ? next(call)
        : call.reject(new ForbiddenException());
    };
  }
}

const Counted = createAspectDecorator('counted');
@Aspect(Counted)
class CountedAspect {
  advise() {
    return { before: () => (counted += 1) };
  }
}

interface Ledger {
  list(password?: string): Promise<string[]>;
}
type Token = Type<Ledger>;

function plainToken(onClass: Function[] = [], onMethod: Function[] = []): Token {
  class Accounts {
    async list(password?: string) {
      return password === 'nothing' ? [] : serve();
    }
  }
  Reflect.decorate(
    onMethod as MethodDecorator[],
    Accounts.prototype,
    'list',
    Object.getOwnPropertyDescriptor(Accounts.prototype, 'list'),
  );
  return Reflect.decorate(onClass as ClassDecorator[], Accounts) as Token;
}

function subclass(token: Token): Token {
  // An override does not keep an exemption, with or without a proxy.
  if ('hasExemption' in token) return class AccountsImpl extends (token as Token) {};
  return class AccountsImpl extends token {
    override async list() {
      return serve();
    }
  };
}

function unrelated(): Token {
  return class AccountsV2 {
    async list() {
      return serve();
    }
  };
}

const pointcut = (use: Pointcut['use'][number]): Pointcut[] => [{ select: 'Accounts*.list', use: [use] }];

interface Declaration {
  token: Token;
  pointcuts?: Pointcut[];
  /** What a guest gets, where it is no refusal. */
  guest?: string[];
  /** How often the rule runs for one call. */
  checks?: number;
}

const DECLARATIONS: Record<string, () => Declaration> = {
  'on the method': () => ({ token: plainToken([], [AdminOnly()]) }),
  'on the class': () => ({ token: plainToken([AdminOnly()]) }),
  'on the class, with only': () => ({ token: plainToken([Authorize({ when: isAdmin, only: ['list'] })]) }),
  "on a parent's method": () => ({ token: subclass(plainToken([], [AdminOnly()])) }),
  'on a parent class': () => ({ token: subclass(plainToken([AdminOnly()])) }),
  'on an abstract class': () => {
    @AdminOnly()
    abstract class Accounts {}
    return { token: Accounts as unknown as Token };
  },
  'by a pointcut that also matches the implementations': () => ({
    token: plainToken(),
    pointcuts: pointcut(AdminOnly()),
  }),
  "by a user's aspect that reads metadata": () => ({
    token: plainToken([SetMetadata('restricted', true)], [Guarded()]),
  }),
  'as a filter of the result': () => ({
    token: plainToken([], [Authorize({ filter: (principal, row) => isAdmin(principal) || row === 'mine' })]),
    guest: ['mine'],
    checks: ROWS.length,
  }),
  'on the class, and lifted': () => ({
    token: Object.assign(plainToken([AdminOnly()], [AllowAnonymous()]), { hasExemption: true }),
    guest: ROWS,
    checks: 0,
  }),
};

@Injectable()
class PassOn {
  constructor(@Decorated() private readonly inner: Ledger) {}
  async list(...args: []) {
    await Promise.resolve();
    return this.inner.list(...args);
  }
}

@Injectable()
class AnswerAlone {
  constructor(@Decorated() readonly inner: Ledger) {}
  async list() {
    return serve();
  }
}

const methods = ['list'] as const;
const concrete = (token: Token) => ('list' in token.prototype ? token : subclass(token));
const experiment = (
  token: Token,
  trial: Token | string | { useExisting: string },
  settings: object = { select: fixed('v2') },
) =>
  provideExperiment(token, {
    name: 'accounts',
    control: concrete(token),
    trials: { v2: trial },
    ...settings,
  });

const PROXIES: Record<string, (token: Token) => Provider[]> = {
  "an experiment's control": (token) => experiment(token, unrelated(), {}),
  'an unrelated trial': (token) => experiment(token, unrelated()),
  'a trial that extends the token': (token) => experiment(token, subclass(token)),
  'an existing trial': (token) => [
    { provide: 'V2', useClass: subclass(token) },
    ...experiment(token, { useExisting: 'V2' }),
  ],
  'a trial found by name': (token) => [{ provide: 'V2', useClass: unrelated() }, ...experiment(token, 'V2')],
  'a control after a failed trial': (token) =>
    experiment(
      token,
      class Broken {
        list = () => Promise.reject(new Error('broken'));
      },
      { select: fixed('v2'), onError: 'control' },
    ),
  'a shadow': (token) => experiment(token, subclass(token), { shadow: { sample: 1 } }),
  'a remote proxy': (token) => remoteProvider(token, { client: { send: () => of(serve()) }, methods }),
  'a lazy subclass': (token) =>
    lazyProvider(token, { useFactory: async () => new (subclass(token))(), methods }),
  'a lazy object': (token) =>
    lazyProvider(token, { useFactory: () => ({ list: async () => serve() }), methods }),
  'a decorated class': (token) =>
    decorateProvider(token, { useClass: concrete(token), with: [PassOn, PassOn] }),
  'a decorated object': (token) => decorateProvider(token, { useValue: new (unrelated())(), with: [PassOn] }),
  'a decorated provider': (token) => [
    { provide: 'CORE', useClass: subclass(token) },
    ...decorateProvider(token, { useExisting: 'CORE', with: [PassOn] }),
  ],
  'a decorator that answers alone': (token) => [
    { provide: 'CORE', useClass: subclass(token) },
    ...decorateProvider(token, { useExisting: 'CORE', with: [AnswerAlone] }),
  ],
  'createProxy()': (token) => [
    { provide: 'CORE', useClass: concrete(token) },
    {
      provide: token,
      inject: ['CORE'],
      useFactory: (core: Ledger) => createProxy(core, (call, next) => next(call)),
    },
  ],
  'createProxyClass()': (token) => {
    const Proxied = createProxyClass<Ledger>(
      token,
      proxyMembersOf(concrete(token)),
      () => (core, args) => core.list(...(args as [])),
    );
    return [
      { provide: 'CORE', useClass: subclass(token) },
      { provide: token, inject: ['CORE'], useFactory: (core: Ledger) => new Proxied(core) },
    ];
  },
};

async function bootWith(providers: Provider[], pointcuts: Pointcut[] = []) {
  return bootExperiments([GuardedAspect, CountedAspect, ...providers], {}, { pointcuts });
}

async function shadowsEnded() {
  for (let turn = 0; turn < 4; turn++) await new Promise((resolve) => setImmediate(resolve));
}

describe.each(Object.keys(PROXIES))('%s', (kind) => {
  test.each(Object.keys(DECLARATIONS))('applies once the protection declared %s', async (way) => {
    const { token, pointcuts, guest, checks: expected = 1 } = DECLARATIONS[way]!();
    const ledger = (await bootWith(PROXIES[kind]!(token), pointcuts)).get<Ledger>(token);

    const answer = await as('guest', async () => ledger.list()).catch((error) => error.getStatus());
    await shadowsEnded();
    expect({ answer, checks, isServed: served > 0 }).toEqual({
      answer: guest ?? 403,
      checks: expected,
      isServed: guest !== undefined,
    });

    checks = served = 0;
    expect(await as('admin', () => ledger.list())).toEqual(ROWS);
    await shadowsEnded();
    expect({ checks, served }).toEqual({ checks: expected, served: kind === 'a shadow' ? 2 : 1 });
  });

  test('applies once a pointcut that matches the token and what is behind it', async () => {
    const token = plainToken();
    const ledger = (await bootWith(PROXIES[kind]!(token), pointcut(Counted()))).get<Ledger>(token);
    await ledger.list();
    await shadowsEnded();
    // Such a pointcut stands at an existing provider, and inside an experiment it runs for each attempt.
    const exceptions: Record<string, number> = {
      'a decorator that answers alone': 0,
      'a control after a failed trial': 2,
    };
    expect(counted).toBe(exceptions[kind] ?? 1);
  });
});

test.each(['an unrelated trial', 'a remote proxy', 'a lazy object', 'a decorated object'])(
  "%s redacts an argument by the name of the token's parameter",
  async (kind) => {
    const token = plainToken();
    const app = await bootWith(PROXIES[kind]!(token), [
      { select: 'Accounts.list', use: [Log({ level: 'log', args: true })] },
    ]);
    const lines: unknown[] = [];
    const record = (...line: unknown[]) => void lines.push(line);
    app.useLogger({ log: record, warn: record, error: record });
    await app.get<Ledger>(token).list('hunter2');
    app.useLogger(false);
    expect(JSON.stringify(lines)).toMatch(/redacted/i);
    expect(JSON.stringify(lines)).not.toContain('hunter2');
  },
);

describe('protection that only the control has', () => {
  const bootBehindString = async (control: Token, v2: Token) =>
    (
      await bootWith(
        provideExperiment<Ledger>('LEDGER', { name: 'a', control, trials: { v2 }, select: fixed('v2') }),
      )
    ).get<Ledger>('LEDGER');

  test('covers a trial that has none', async () => {
    const ledger = await bootBehindString(plainToken([], [AdminOnly()]), unrelated());
    await expect(as('guest', () => ledger.list())).rejects.toThrow(AccessDeniedError);
    expect([await as('admin', () => ledger.list()), checks]).toEqual([ROWS, 2]);
  });

  test('leaves alone a trial that has a rule of its own', async () => {
    const ledger = await bootBehindString(
      plainToken([], [AdminOnly()]),
      plainToken([], [Authorize('clerk')]),
    );
    expect(await as('clerk', () => ledger.list())).toEqual(ROWS);
  });
});

describe('behind a proxy', () => {
  class Payments {
    @Authorize({ when: (principal, amount: number) => amount < 100 || isAdmin(principal) })
    async refund(amount: number): Promise<number> {
      return amount === 1 ? this.refund(1000) : amount;
    }
    async refundAll() {
      return this.refund(1000);
    }
  }
  class PaymentsV2 extends Payments {}

  test('direct calls, calls through this and recursion keep their checks', async () => {
    const app = await bootWith(
      provideExperiment(Payments, {
        name: 'p',
        control: Payments,
        trials: { v2: PaymentsV2 },
        select: fixed('v2'),
      }),
    );
    const calls = [
      () => app.get(PaymentsV2).refund(1000),
      () => app.get(Payments).refundAll(),
      () => app.get(Payments).refund(1),
    ];
    for (const call of calls) await expect(as('guest', call)).rejects.toThrow(AccessDeniedError);
  });

  test('a call whose arguments a decorator has changed is checked again', async () => {
    @Injectable()
    class Cents {
      constructor(@Decorated() private readonly inner: Payments) {}
      refund(amount: number) {
        return this.inner.refund(amount * 100);
      }
    }
    const app = await bootWith(decorateProvider(Payments, { useClass: Payments, with: [Cents] }));
    await expect(as('guest', () => app.get(Payments).refund(5))).rejects.toThrow(AccessDeniedError);
  });

  test('a trial with metadata of its own is checked against that', async () => {
    const token = plainToken([], [Guarded()]);
    const trial = subclass(token);
    SetMetadata('restricted', true)(trial);
    const ledger = (await bootWith(experiment(token, trial))).get<Ledger>(token);
    await expect(as('guest', () => ledger.list())).rejects.toThrow(ForbiddenException);
  });

  test('a fluent trial hands out the proxy, and not itself', async () => {
    @Authorize()
    class Query {
      where(): Query {
        return this;
      }
    }
    class QueryV2 {
      where() {
        return this;
      }
    }
    const app = await bootWith(
      provideExperiment(Query, { name: 'q', control: Query, trials: { v2: QueryV2 }, select: fixed('v2') }),
    );
    const handedOut = as('guest', () => app.get(Query).where());
    expect(() => handedOut.where()).toThrow(UnauthenticatedError);
  });
});

test.each<[string, (token: Token, open: Token) => Provider[]]>([
  ['a lazy instance', (token, open) => lazyProvider(token, { useFactory: () => new open(), methods })],
  ['a decorated class', (token, open) => decorateProvider(token, { useClass: open, with: [PassOn] })],
  ['a control', (token, open) => provideExperiment(token, { name: 'a', control: open })],
])('%s that extends an abstract token may exempt a method', async (_, provide) => {
  const { token } = DECLARATIONS['on an abstract class']!();
  class Open extends token {
    @AllowAnonymous()
    override async list() {
      return serve();
    }
  }
  expect(await (await bootWith(provide(token, Open))).get<Ledger>(token).list()).toEqual(ROWS);
});

test("the token's protection neither delays a method that returns an Observable, nor outlives the app", async () => {
  const ended: unknown[] = [];
  const Watched = createAspectDecorator('watched', { protective: true });
  @Aspect(Watched)
  class WatchedAspect {
    advise() {
      return { before: () => (checks += 1), dispose: (reason: unknown) => ended.push(reason) };
    }
  }
  @Watched()
  abstract class Events {
    abstract publish(): Observable<void>;
  }
  const useValue = { publish: () => (serve(), new Subject<void>().asObservable()) };
  const app = await bootWith([
    WatchedAspect,
    ...decorateProvider(Events, { useValue, with: [], methods: { publish: 'observable' } }),
  ]);
  app.get(Events).publish();
  await app.close();
  expect({ checks, served, ended }).toEqual({ checks: 1, served: 1, ended: ['shutdown'] });
});

test("describe() lists the token's protection on a proxy, and its other aspects stay behind", async () => {
  const token = plainToken([], [AdminOnly(), Counted()]);
  const app = await bootWith(PROXIES['a remote proxy']!(token));
  expect(app.get(Weaver).describe()).toEqual([{ method: 'Accounts.list', aspects: ['authorize'] }]);
});

test('a proxy that no app owns refuses a call that only its primary protects', async () => {
  class Primary {
    @AdminOnly()
    async list() {
      return serve();
    }
  }
  const Proxied = createProxyClass('LEDGER', proxyMembersOf(Primary), () => async () => serve(), {
    primary: Primary,
    alternatives: [undefined],
  });
  await expect((new Proxied({}) as Ledger).list()).rejects.toThrow('no AopModule owns this instance');
  expect(served).toBe(0);
});
