import { jest } from '@jest/globals';
import { Controller, Injectable, Logger, Param, Post, Res } from '@nestjs/common';
import {
  AccessDeniedError,
  AopHealth,
  Authorize,
  Cache,
  createAspectDecorator,
  Aspect,
  currentContext,
  currentSignal,
  Fallback,
  IdempotencyInProgressError,
  IdempotencyKeyMissingError,
  IdempotencyMismatchError,
  IdempotencyResultUnavailableError,
  Idempotent,
  LeaseLostError,
  Lock,
  Retry,
  runWithContext,
  StoreUnavailableError,
  TimeLimit,
  TimeLimitError,
  Weaver,
} from 'nestjs-weft';
import { concat, firstValueFrom, from, lastValueFrom, NEVER, of, toArray } from 'rxjs';
import { boot, collect } from '../../../../../test/support/app.js';
import { BareTransactions, remoteRecords } from '../../../../../test/support/exclusion.js';
import {
  advance,
  ASYNC_FORMS,
  bootSubject,
  guard,
  never,
  outcomeOf,
  raise,
  sleep,
  spyOnLog,
  subjectClass,
  track,
  withFakeTime,
} from '../../../../../test/support/resilience.js';

withFakeTime();

const once = (options = {}) => Idempotent({ key: (key: any) => key, ...options });
const as = (id: unknown, work: () => Promise<any>, tenant?: string, roles = ['buyer']) =>
  runWithContext({ principal: { id: id as string, roles }, tenant }, work);

/** Gives 1, 2, 3 and so on, each after a time. */
function counter(duration = 0) {
  let count = 0;
  return async () => {
    const own = ++count;
    if (duration > 0) await sleep(duration);
    return own;
  };
}

class Receipt {
  constructor(readonly total: bigint) {}
}

class Money {
  readonly #cents: number;
  constructor(cents: number) {
    this.#cents = cents;
  }
  get cents() {
    return this.#cents;
  }
}

describe.each(['memory', 'a shared store'])('@Idempotent in %s', (kind) => {
  const options = (idempotency = {}) => ({
    idempotency: { ...idempotency, ...(kind !== 'memory' && { store: remoteRecords().store }) },
  });
  const start = (uses, body, more = {}) => guard(uses, body, 'promise', { ...options(), ...more });

  it.each(kind === 'memory' ? ASYNC_FORMS : ASYNC_FORMS.slice(0, 3))(
    'runs each key once, for duplicates that race or come later, until the ttl (%s)',
    async (form) => {
      const { call, events } = await guard([once({ ttl: '1m' })], counter(10), form, options());
      const racing = Promise.all('aaba'.split('').map((key) => call(key)));
      await advance(10);
      expect(await racing).toEqual([1, 1, 2, 1]);
      await advance(59_999);
      expect(await call('b')).toBe(2);
      expect(events).toEqual(Array(3).fill({ type: 'replayed', method: 'Subject.run' }));
      await advance(1);
      const again = call('b');
      await advance(10);
      expect(await again).toBe(3);
    },
  );

  it('replays an equal result, types included, that no caller can edit for another', async () => {
    const make = () => ({
      at: new Date(5),
      lines: new Map([[1, new Receipt(7n)]]),
      price: new Money(3),
      none: undefined,
    });
    const types = [
      {
        type: Money,
        toKey: (it) => it.cents,
        serialize: (it) => it.cents,
        deserialize: (cents) => new Money(cents),
      },
    ];
    const { call, work } = await start([once({ types: [Receipt] })], make, { cache: { types } });
    for (let round = 0; round < 3; round++) {
      const result = await call('a');
      expect([result.at.getTime(), result.price.cents, 'none' in result]).toEqual([5, 3, true]);
      expect(result.lines.get(1)).toStrictEqual(new Receipt(7n));
      result.lines.clear();
    }
    expect(work).toHaveBeenCalledTimes(1);
  });

  it.each([undefined, null, 0, '', false])('replays %p', async (value) => {
    const { call, work } = await start([once()], () => value);
    expect([await call('a'), await call('a'), work.mock.calls.length]).toEqual([value, value, 1]);
  });

  it.each([
    ['cannot be copied', () => new Money(1), /cache.types/],
    ['is too large', () => 'x'.repeat(2000), /maxResultBytes/],
  ])('never runs a key twice whose result %s', async (_, make, cure) => {
    const warned = spyOnLog('warn');
    const { call, work } = await start([once()], make, options({ maxResultBytes: 1000 }));
    const [first, second] = await Promise.all([call('a'), outcomeOf(call('a'))]);
    expect(first).toBe(work.mock.results[0]!.value);
    expect([second, work.mock.calls.length]).toEqual([expect.any(IdempotencyResultUnavailableError), 1]);
    expect(warned.mock.calls.join()).toMatch(cure);
  });

  it('frees the key on a failure, for one waiting duplicate to run', async () => {
    const next = counter(10);
    const { call } = await start([once()], async () => ((await next()) === 1 ? raise('down') : 'paid'));
    const results = Promise.all([1, 2, 3].map(() => outcomeOf(call('a'))));
    await advance(20);
    expect(await results).toEqual(['down', 'paid', 'paid']);
    const third = next();
    await advance(10);
    expect(await third).toBe(3);
  });

  it('refuses with 400, 422 and 409, which no fallback hides', async () => {
    const { call, work } = await start([Fallback(() => 'spare'), once({ maxWait: 50 })], never);
    const calls = [call('a', 1), call(undefined), call(''), call('a', 2), call('a', 1)].map(track);
    await advance(50);
    expect(calls.slice(1).map(({ outcome }) => [outcome.constructor, outcome.getStatus()])).toEqual([
      [IdempotencyKeyMissingError, 400],
      [IdempotencyKeyMissingError, 400],
      [IdempotencyMismatchError, 422],
      [IdempotencyInProgressError, 409],
    ]);
    expect(work).toHaveBeenCalledTimes(1);
  });

  it('does not keep a fallback’s answer', async () => {
    const outcomes = [() => raise(new Error('down')), () => 'paid'];
    const { call } = await start([Fallback(() => 'spare'), once()], () => outcomes.shift()!());
    expect([await call('a'), await call('a'), await call('a')]).toEqual(['spare', 'paid', 'paid']);
  });

  it('keeps the claim of a call that timed out, and then its late result', async () => {
    const { call, work } = await start([once(), Lock(), TimeLimit(20)], counter(100));
    const first = track(call('a'));
    await advance(20);
    expect(first.outcome).toBeInstanceOf(TimeLimitError);
    const second = track(call('a'));
    await advance(79);
    expect(second.state).toBe('pending');
    await advance(1);
    expect([second.outcome, work.mock.calls.length]).toEqual([1, 1]);
  });

  it('frees the key once a call that timed out has failed too', async () => {
    const steps = [() => sleep(100).then(() => raise('late')), () => 'paid'];
    const { call, work } = await start([once(), TimeLimit(20)], () => steps.shift()!());
    const [, second] = [call('a'), call('a')].map(track);
    await advance(99);
    expect(work).toHaveBeenCalledTimes(1);
    await advance(1);
    expect(second!.outcome).toBe('paid');
  });

  it('keeps the claim while a method whose timeout it passes on still runs', async () => {
    const limited = await guard([TimeLimit(20)], counter(100));
    const { call, work } = await start([once()], () => limited.call());
    const [first] = [call('a'), call('a')].map(track);
    await advance(90);
    expect(first!.outcome).toBeInstanceOf(TimeLimitError);
    expect(work).toHaveBeenCalledTimes(1);
    await advance(20);
    expect(work).toHaveBeenCalledTimes(2);
  });

  it('counts a result only after the commit, except in its own transaction', async () => {
    const transactions = new BareTransactions();
    const { call } = await start([once()], counter(), { transactions });
    for (const [key, end, expected] of [
      ['a', () => 'commit', [1, 1, 1]],
      ['b', () => raise('rollback'), [2, 2, 3]],
    ] as const) {
      let inside;
      track(
        transactions.run(
          async () => ((inside = await Promise.all([call(key), call(key)])), await sleep(10), end()),
        ),
      );
      await advance(1);
      const outside = track(call(key));
      await advance(8);
      expect(outside.state).toBe('pending');
      await advance(1);
      expect([...inside, outside.outcome]).toEqual(expected);
    }
  });

  it('replays every item of a stream, and one item that the reader left with', async () => {
    const { raw } = await bootSubject(
      subjectClass([once({ fingerprint: () => 0 })], (_, it) => it, 'observable'),
      options(),
    );
    const read = (key, stream) => lastValueFrom(raw(key, stream).pipe(toArray()));
    expect([await read('a', of(1, 2)), await read('a', NEVER)]).toEqual([
      [1, 2],
      [1, 2],
    ]);
    expect(await firstValueFrom(raw('b', from(Promise.resolve(3))))).toBe(3);
    expect(await read('b', NEVER)).toEqual([3]);
    const subscription = raw('c', from(sleep(10).then(() => 4))).subscribe();
    await advance(5);
    subscription.unsubscribe();
    await advance(5);
    expect(await read('c', NEVER)).toEqual([4]);
    spyOnLog('warn');
    await firstValueFrom(raw('d', concat(of(1), NEVER)));
    await advance();
    await expect(read('d', of(9))).rejects.toThrow(IdempotencyResultUnavailableError);
  });

  it('does not run an async iterable again that was left halfway', async () => {
    spyOnLog('warn');
    const items = async function* () {
      yield* [1, 2];
    };
    const { raw } = await bootSubject(subjectClass([once()], items, 'iterable'), options());
    for await (const item of raw('a')) if (item === 1) break;
    await expect(collect(raw('a'))).rejects.toThrow(IdempotencyResultUnavailableError);
  });
});

describe('the keys of @Idempotent', () => {
  it('belong to a principal and a tenant, unless they are shared', async () => {
    for (const [shared, expected] of [
      [false, [1, 1, 2, 3, 4]],
      [true, [1, 1, 1, 1, 1]],
    ] as const) {
      const { call } = await guard([once({ shared })], counter());
      const ask = () => call('a');
      expect([
        await as(7, ask),
        await as('7', ask),
        await as(8, ask),
        await as(7, ask, 'north'),
        await ask(),
      ]).toEqual(expected);
    }
  });

  it('are refused to a principal without an id', async () => {
    const { call } = await guard([once()], counter());
    for (const id of [undefined, {}])
      await expect(as(id, () => call('a'))).rejects.toThrow(/principal has no id/);
  });

  it('replay only what @Authorize still allows, in any written order', async () => {
    const { call } = await guard([once(), Authorize('buyer')], counter());
    await as('ann', () => call('a'));
    await expect(as('ann', () => call('a'), undefined, [])).rejects.toThrow(AccessDeniedError);
    await expect(guard([once({ order: 1 }), Authorize('buyer')], counter())).rejects.toThrow(
      /outside @Authorize/,
    );
  });

  it('keep a cache around a replay from serving it to another user', async () => {
    @Injectable()
    class Shop {
      @Cache() async page(key: string) {
        return this.pay(key);
      }
      @once() async pay(_key: string) {
        return currentContext().principal!.id;
      }
    }
    const shop = (await boot([Shop])).get(Shop);
    await as('ann', () => shop.pay('a'));
    expect([await as('ann', () => shop.page('a')), await as('bob', () => shop.page('a'))]).toEqual([
      'ann',
      'bob',
    ]);
  });

  it('compare arguments as data, or by the fingerprint', async () => {
    const { call } = await guard([once()], counter());
    const editions = [
      class Order {
        id = 1;
      },
      class Order {
        id = 1;
        total() {}
      },
    ];
    expect([await call('a', { x: 1, y: 2 }), await call('a', { y: 2, x: 1 }, undefined)]).toEqual([1, 1]);
    expect([await call('b', new editions[0]!()), await call('b', new editions[1]!())]).toEqual([2, 2]);
    expect(await call('a', { x: 1, y: 2, note: undefined })).toBe(1);
    await expect(call('a', { x: 1, y: 2, note: null })).rejects.toThrow(IdempotencyMismatchError);
    await expect(call('a', { x: 1, y: '2' })).rejects.toThrow(IdempotencyMismatchError);
    await expect(call('c', () => 1)).rejects.toThrow(/Give it a fingerprint/);
    const lenient = await guard([once({ fingerprint: (_, amount) => amount })], counter());
    expect([await lenient.call('a', 5, () => 1), await lenient.call('a', 5, () => 2)]).toEqual([1, 1]);
    await expect(lenient.call('a', 6)).rejects.toThrow(IdempotencyMismatchError);
  });

  it('are shared by the methods of one name, and by no others', async () => {
    const next = counter();
    const types = [{ name: 'pay' }, { name: 'pay' }, {}, {}].map((each) =>
      subjectClass([once(each)], next, 'promise'),
    );
    const app = await boot(types);
    expect(await Promise.all(types.map((type) => app.get(type).run('a')))).toEqual([1, 1, 2, 3]);
  });
});

describe('@Idempotent around other aspects', () => {
  const Commit = createAspectDecorator<{ commit: (value: unknown) => unknown }>('commit');
  @Aspect(Commit)
  class CommitAspect {
    advise =
      ({ commit }) =>
      (call, next) =>
        next(call).then(commit);
  }

  it('keeps a late result as the inner aspects left it, and none that they failed', async () => {
    const commit = (value) => (value === 1 ? raise('not committed') : `committed ${value}`);
    const uses = [once(), TimeLimit(20), Commit({ commit })];
    const { call } = await guard(uses, counter(50), 'promise', {}, [CommitAspect]);
    const calls = [call('a'), call('a'), call('a')].map(track);
    await advance(100);
    expect(calls.map(({ outcome }) => outcome.name ?? outcome)).toEqual([
      'TimeLimitError',
      'TimeLimitError',
      'committed 2',
    ]);
  });

  it('silences @Retry’s warning on an unsafe handler', async () => {
    const warned = spyOnLog('warn');
    @Controller()
    class Orders {
      @Post('a') @Retry() @once() async safe() {}
      @Post('b') @Retry() async unsafe() {}
    }
    await boot({ controllers: [Orders] });
    expect(warned.mock.calls.join().match(/Orders\.\w+/g)).toEqual(['Orders.unsafe']);
  });

  it('refuses a duplicate of a handler that sends its own response, which a replay would leave unanswered', async () => {
    const warned = spyOnLog('warn');
    const count = counter();
    const byKey = () => once({ fingerprint: () => 0 });
    @Controller()
    class Orders {
      @Post('a/:key') @byKey() async sends(@Param('key') _key: string, @Res() _response?: object) {
        await count();
      }
      @Post('b/:key') @byKey() async edits(
        @Param('key') _key: string,
        @Res({ passthrough: true }) _response?: object,
      ) {
        return count();
      }
    }
    const orders = (await boot({ controllers: [Orders] })).get(Orders);
    expect(warned.mock.calls.join().match(/Orders\.\w+/g)).toEqual(['Orders.sends']);
    await orders.sends('a');
    await expect(orders.sends('a')).rejects.toThrow(IdempotencyResultUnavailableError);
    expect([await orders.edits('a'), await orders.edits('a')]).toEqual([2, 2]);
  });

  it('names the cure for a stream inside a promise', async () => {
    const warned = spyOnLog('warn');
    const { raw } = await bootSubject(subjectClass([once()], () => Promise.resolve(of(1)), 'promise'));
    expect(await lastValueFrom(await raw('a'))).toBe(1);
    expect(warned.mock.calls.join()).toMatch(/stream inside a promise.*Return the stream itself/);
  });

  it('works at a call site, with @Lock', async () => {
    const weaver = (await boot([])).get(Weaver);
    const sdk = weaver.proxy(
      { charge: counter(30) as (key: string) => Promise<number> },
      { charge: [once(), Lock(), TimeLimit(20)] },
    );
    const calls = [sdk.charge('a'), sdk.charge('a')].map(track);
    await advance(30);
    expect(calls.map(({ outcome }) => outcome.name ?? outcome)).toEqual(['TimeLimitError', 1]);
  });

  it('keeps the late success of an attempt whose retries all failed', async () => {
    const steps = [() => sleep(100).then(() => 'paid'), () => raise(new Error('down'))];
    const { call } = await guard([once(), Retry({ attempts: 2, delay: 0 }), TimeLimit(20)], () =>
      steps.shift()!(),
    );
    const calls = [call('a'), call('a')].map(track);
    await advance(100);
    expect(calls.map(({ outcome }) => outcome.message ?? outcome)).toEqual(['down', 'paid']);
  });
});

describe('@Idempotent’s memory', () => {
  it.each([{ maxKeys: 2 }, { maxBytes: 1000 }])(
    'refuses new keys at %j, and forgets none',
    async (idempotency) => {
      const logged = spyOnLog('error');
      const { call, app } = await guard([once({ ttl: 100 })], counter(), 'promise', { idempotency });
      expect([await call('a'), await call('b')]).toEqual([1, 2]);
      await expect(call('c')).rejects.toThrow(StoreUnavailableError);
      expect(logged.mock.calls[0]![0]).toContain(`idempotency.${Object.keys(idempotency)[0]}`);
      expect([await call('a'), app.get(AopHealth).collect().status]).toEqual([1, 'degraded']);
      await advance(100);
      expect(app.get(AopHealth).collect()).toMatchObject({
        status: 'up',
        details: { idempotency: { keys: 0, bytes: 0 } },
      });
      expect(await call('c')).toBe(3);
    },
  );
});

describe('@Idempotent’s shared store', () => {
  async function shared(body, options = {}) {
    const network = remoteRecords();
    const start = () =>
      guard([once({ lease: 300, ...options })], body, 'promise', { idempotency: { store: network.store } });
    return { network, logged: spyOnLog('error'), ...(await start()), other: await start() };
  }

  it('keeps a claim for longer than its lease while the method runs', async () => {
    const { call, other } = await shared(counter(1000));
    const results = Promise.all([call('a'), other.call('a')]);
    await advance(1000);
    expect(await results).toEqual([1, 1]);
  });

  it('lets a dead holder’s claim expire with its lease', async () => {
    const { call, network } = await shared(counter());
    const claim = network.store.claim;
    network.store.claim = (key, _, ...rest) => (
      (network.store.claim = claim),
      claim(key, 'dead', ...rest).then(never)
    );
    track(call('a'));
    const second = track(call('a'));
    await advance(299);
    expect(second.state).toBe('pending');
    await advance(1);
    expect(second.outcome).toBe(1);
  });

  it('refuses while it is down', async () => {
    const { call, network, work } = await shared(counter());
    network.onWire = () => raise(new Error('down'));
    expect([(await outcomeOf(call('a'))).getStatus(), work.mock.calls]).toEqual([503, []]);
  });

  it('gives a result that it failed to take, replays it here, and stores it later', async () => {
    const { call, other, network, app } = await shared(counter());
    network.onWire = (method) => method === 'complete' && raise(new Error('down'));
    expect(await call('a')).toBe(1);
    await advance(1000);
    expect(await call('a')).toBe(1);
    expect(app.get(AopHealth).collect()).toMatchObject({
      status: 'degraded',
      details: { idempotency: { owedWrites: 1 } },
    });
    network.onWire = () => undefined;
    await advance(250);
    expect(await other.call('a')).toBe(1);
  });

  it('aborts the signal and says so when the claim is lost', async () => {
    const { call, network, events } = await shared(() =>
      sleep(200).then(() => currentSignal()!.throwIfAborted()),
    );
    const result = track(call('a'));
    await advance(1);
    network.loseData();
    await advance(200);
    expect([result.outcome, events]).toEqual([
      expect.any(LeaseLostError),
      [expect.objectContaining({ type: 'leaseLost' })],
    ]);
  });

  it('does not run a key again whose result holds an unlisted class, or has another format', async () => {
    const warned = spyOnLog('warn');
    const { call, network, work } = await shared((key) => (key === 'a' ? new Receipt(1n) : 1));
    await call('a');
    const complete = network.store.complete;
    network.store.complete = (key, owner, record, ttl) =>
      complete(key, owner, { ...record, result: 'weft2.x' }, ttl);
    await call('b');
    for (const key of 'ab') await expect(call(key)).rejects.toThrow(IdempotencyResultUnavailableError);
    expect(warned.mock.calls.join()).toMatch(/Receipt.*option types[^]*later release/);
    expect(work).toHaveBeenCalledTimes(2);
  });
});

it.each([
  ['warns', true, 1],
  ['says nothing', false, 0],
])('%s of two classes of one name, with a shared store: %s', async (_, isShared, count) => {
  const warn = jest.spyOn(Logger.prototype, 'warn').mockImplementation(() => undefined);
  const twin = () => {
    class Orders {
      @Idempotent({ key: (id: string) => id }) async place(_id: string) {}
    }
    return Orders;
  };
  await boot([twin(), twin()], { idempotency: isShared ? { store: remoteRecords().store } : {} });
  const warnings = warn.mock.calls.filter(([text]) => /Orders.place is on two classes/.test(text));
  warn.mockRestore();
  expect(warnings).toHaveLength(count);
});
