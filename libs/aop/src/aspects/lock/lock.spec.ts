import { jest } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import {
  AopHealth,
  Cache,
  currentContext,
  currentLock,
  currentSignal,
  Fallback,
  Hedge,
  LeaseLostError,
  Lock,
  LockBusyError,
  MemoryLockStore,
  Retry,
  runWithContext,
  StoreUnavailableError,
  TimeLimit,
  TimeLimitError,
} from 'nestjs-weft';
import { lastValueFrom, NEVER, of } from 'rxjs';
import { boot, collect } from '../../../../../test/support/app.js';
import { BareTransactions, remoteLocks } from '../../../../../test/support/exclusion.js';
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

/** Work that notes when it begins and ends. */
function timeline() {
  const notes: string[] = [];
  const work = async (name: string, duration = 10) => {
    notes.push(`+${name}`);
    await sleep(duration);
    notes.push(`-${name}`);
    return name;
  };
  return { work, text: () => notes.join(' ') };
}

const run = (work: () => unknown) => work();

describe.each(['memory', 'a shared store'])('@Lock in %s', (kind) => {
  const options = () => (kind === 'memory' ? {} : { locks: { store: remoteLocks().store } });
  const forms = kind === 'memory' ? ASYNC_FORMS : ASYNC_FORMS.slice(0, 3);

  it.each(forms)('runs calls in turn, each as its own caller and with a higher token (%s)', async (form) => {
    const { work, text } = timeline();
    const tokens: number[] = [];
    const body = () => (tokens.push(currentLock().token), work(currentContext().identity!));
    const { call } = await guard([Lock()], body, form, options());
    const results = Promise.all('abcd'.split('').map((identity) => runWithContext({ identity }, call)));
    await advance(40);
    expect(await results).toEqual('abcd'.split(''));
    expect(text()).toBe('+a -a +b -b +c -c +d -d');
    expect(tokens).toEqual([...new Set(tokens)].sort((a, b) => a - b));
  });

  it.each(forms)('lets a call re-enter, under the same token (%s)', async (form) => {
    const body = async (depth) => [currentLock().token, ...(depth > 0 ? await call(depth - 1) : [])];
    const { call } = await guard([Lock({ maxWait: 0 })], body, form, options());
    const tokens = await call(2);
    expect(tokens).toEqual([tokens[0], tokens[0], tokens[0]]);
    expect((await call(0))[0]).toBeGreaterThan(tokens[0]);
  });

  it('refuses after maxWait, and a waiter that aborts leaves the queue', async () => {
    const { work, text } = timeline();
    const { call, events } = await guard(
      [Lock({ maxWait: 150 })],
      (name) => work(name, 100),
      'promise',
      options(),
    );
    const controller = new AbortController();
    const calls = [
      call('a'),
      runWithContext({ signal: controller.signal }, () => call('b')),
      call('c'),
      call('d'),
    ].map(track);
    await advance(10);
    controller.abort('left');
    await advance(0);
    expect(calls[1]!.outcome).toBe('left');
    await advance(300);
    expect(text()).toBe('+a -a +c -c');
    expect(calls[3]!.outcome).toBeInstanceOf(LockBusyError);
    expect(calls[3]!.outcome.getResponse()).toMatchObject({ statusCode: 409, errorCode: 'LOCK_BUSY' });
    expect(events).toEqual([{ type: 'rejected', by: 'lock', method: 'Subject.run' }]);
  });

  it('takes no free lock for a caller that has aborted, but lets an aborted holder re-enter', async () => {
    const { call } = await guard([Lock()], run, 'promise', options());
    const controller = new AbortController();
    const asCaller = (work) => runWithContext({ signal: controller.signal }, () => call(work));
    const cleansUp = () => (controller.abort('left'), call(() => 'cleaned up'));
    expect(await asCaller(cleansUp)).toBe('cleaned up');
    await expect(asCaller(() => 'ran')).rejects.toBe('left');
    expect(await call(() => 'free')).toBe('free');
  });

  it('makes the parallel children of a holder take turns', async () => {
    const { work, text } = timeline();
    const { call } = await guard([Lock()], run, 'promise', options());
    void call(() => Promise.all('ab'.split('').map((name) => call(() => work(name)))));
    void call(() => work('other'));
    await advance(30);
    expect(text()).toBe('+a -a +b -b +other -other');
  });

  it('stays held for a child that outlives its holder, and not for work that starts later', async () => {
    const { work, text } = timeline();
    const { call } = await guard([Lock()], run, 'promise', options());
    await call(() => {
      void call(() => work('child'));
      setTimeout(() => void call(() => work('late')), 5);
    });
    void call(() => work('other'));
    await advance(30);
    expect(text()).toBe('+child -child +other -other +late -late');
  });

  it.each(['promise', 'iterable'] as const)(
    'is held after a time limit, until the method ends (%s)',
    async (form) => {
      const { work, text } = timeline();
      const { call } = await guard([Lock(), TimeLimit(20)], work, form, options());
      const [slow, next] = [call('slow', 100), call('next')].map(track);
      await advance(20);
      expect(slow!.outcome).toBeInstanceOf(TimeLimitError);
      await advance(90);
      expect([text(), next!.outcome]).toEqual(['+slow -slow +next -next', 'next']);
    },
  );

  it('is held while a method whose timeout it passes on still runs, and that one can re-enter', async () => {
    const { work, text } = timeline();
    const { call } = await guard([Lock()], (run) => run(), 'promise', options());
    const limited = await guard([TimeLimit(20)], async () => {
      await work('slow', 50);
      await call(() => work('again'));
    });
    const [slow] = [call(limited.call), call(() => work('next'))].map(track);
    await advance(20);
    expect(slow!.outcome).toBeInstanceOf(TimeLimitError);
    await advance(60);
    expect(text()).toBe('+slow -slow +again -again +next -next');
  });

  it('is not held for a caller whose own time limit has aborted the method', async () => {
    const { call } = await guard([Lock()], (run) => run(), 'promise', options());
    const obedient = () => sleep(30).then(() => currentSignal()!.throwIfAborted());
    const caller = await guard([TimeLimit(20)], () => call(obedient).catch(never));
    const [, next] = [caller.call(), call(async () => 'next')].map(track);
    await advance(40);
    expect(next!.outcome).toBe('next');
  });

  it('is held until a hedge’s loser and a retry’s earlier attempts have ended', async () => {
    for (const inner of [[Hedge({ after: 20 })], [Retry({ delay: 0 }), TimeLimit(20)]]) {
      const { work, text } = timeline();
      const durations = [100, 5, 5];
      const { call } = await guard(
        [Lock(), ...inner],
        (name) => work(name, durations.shift()),
        'promise',
        options(),
      );
      const [first] = [call('a'), call('b')].map(track);
      await advance(25);
      expect(first!.outcome).toBe('a');
      await advance(100);
      expect(text()).toBe('+a +a -a -a +b -b');
    }
  });

  it('is held until the transaction ends, whose own calls take turns meanwhile', async () => {
    const transactions = new BareTransactions();
    const { work, text } = timeline();
    const { call } = await guard([Lock()], work, 'promise', { ...options(), transactions });
    void call('first');
    const rolledBack = track(
      transactions.run(async () => {
        await Promise.all([call('a'), call('b')]);
        await call('c');
        await work('rollback');
        throw new Error('undone');
      }),
    );
    await advance(1);
    void call('other');
    await advance(100);
    expect(rolledBack.outcome.message).toBe('undone');
    expect(text()).toBe('+first -first +a -a +b -b +c -c +rollback -rollback +other -other');
  });

  it('does not let a holder wait for a cache’s load that waits for its lock', async () => {
    @Injectable()
    class Stock {
      @Cache() @Lock({ name: 'stock' }) async count(item: string) {
        return item;
      }
      @Lock({ name: 'stock' }) async sell(item: string) {
        await sleep(10);
        return this.count(item);
      }
    }
    const stock = (await boot([Stock], options())).get(Stock);
    const calls = [stock.sell('tea'), stock.count('tea')].map(track);
    await advance(10);
    expect(calls.map(({ outcome }) => outcome)).toEqual(['tea', 'tea']);
  });

  it('holds nothing for a stream that nobody reads, and frees it when the reader leaves', async () => {
    const type = subjectClass([Lock({ maxWait: 0 })], (stream) => stream, 'observable');
    const { raw } = await bootSubject(type, options());
    raw(NEVER);
    const subscription = raw(NEVER).subscribe();
    await advance();
    await expect(lastValueFrom(raw(of(1)))).rejects.toThrow(LockBusyError);
    subscription.unsubscribe();
    await advance();
    expect(await lastValueFrom(raw(of(1)))).toBe(1);
  });
});

it('says once that @Lock does not cover a stream inside a promise', async () => {
  const warned = spyOnLog('warn');
  const { raw } = await bootSubject(subjectClass([Lock()], (it) => Promise.resolve(it), 'promise'));
  await raw({ plain: true });
  expect(warned).not.toHaveBeenCalled();
  await Promise.all([raw(of(1)), raw(of(2))]);
  expect(warned.mock.calls).toEqual([
    [expect.stringMatching(/@Lock on Subject.run .* does not cover the stream/)],
  ]);
});

describe('the keys of @Lock', () => {
  const byKey = () => guard([Lock({ key: (key: any) => key, maxWait: 0 })], never);

  it.each([
    [42, '42', true],
    [['a', 1n], ['a', '1'], true],
    [{ a: 1, b: 2 }, { b: 2, a: 1 }, true],
    [['a', { id: 1 }], ['a', { id: '1' }], true],
    [0, 1, false],
    [['a:b', 'c'], ['a', 'b:c'], false],
    ['true', true, false],
    ['x'.repeat(999), `${'x'.repeat(998)}y`, false],
  ])('tells whether two are one (%#)', async (a, b, areOne) => {
    const { call, work } = await byKey();
    [call(a), call(b)].forEach(track);
    expect(work).toHaveBeenCalledTimes(areOne ? 1 : 2);
  });

  it('refuses a call without one, also under @Fallback', async () => {
    const { call, work } = await guard([Fallback(() => 'spare'), Lock({ key: (key: any) => key })], never);
    for (const key of [
      undefined,
      null,
      NaN,
      '',
      [],
      ['shop', undefined],
      { id: undefined },
      ['shop', { id: undefined }],
      new Date(NaN),
    ])
      await expect(call(key)).rejects.toThrow(/@Lock on Subject.run gave no key/);
    await expect(call(() => 1)).rejects.toThrow(/a function, which cannot be a key/);
    expect(work).not.toHaveBeenCalled();
  });

  it('shares a name between methods, and keeps two locks of one method apart', async () => {
    @Injectable()
    class Bank {
      @Lock({ name: 'account', key: (id) => id, maxWait: 0 })
      async close(id: string) {
        return id;
      }

      @Lock({ name: 'account', key: (from) => from })
      @Lock({ name: 'account', key: (_, to) => to })
      @TimeLimit(5)
      async transfer(_from: string, _to: string) {
        await sleep(10);
      }
    }
    const bank = (await boot([Bank])).get(Bank);
    const closed = () => Promise.all('abc'.split('').map((id) => bank.close(id).catch(() => '-')));
    track(bank.transfer('a', 'b'));
    await advance(6);
    expect(await closed()).toEqual(['-', '-', 'c']);
    await advance(4);
    expect(await closed()).toEqual('abc'.split(''));
  });

  it('stops the boot where only one method of a name has a key, or a method cannot wait', async () => {
    const types = [
      subjectClass([Lock({ name: 'n' })], never),
      subjectClass([Lock({ name: 'n', key: () => 1 })], never),
    ];
    await expect(boot(types)).rejects.toThrow(/shares the name 'n'/);
    await expect(guard([Lock()], () => 1, 'value')).rejects.toThrow(/@Lock has to wait/);
    const locks = { store: remoteLocks().store };
    await expect(guard([Lock()], never, 'undeclared', { locks })).rejects.toThrow(
      /with a shared store has to wait/,
    );
  });
});

describe('@Lock’s memory', () => {
  it('refuses when it is full, and forgets no holder', async () => {
    const logged = spyOnLog('error');
    const uses = [Lock({ key: (key: string) => key })];
    const { call, app, work } = await guard(uses, () => sleep(10), 'promise', { locks: { maxCalls: 2 } });
    const calls = [call('a'), call('a'), call('b')].map(track);
    await advance();
    expect(calls[2]!.outcome).toBeInstanceOf(StoreUnavailableError);
    expect(logged.mock.calls[0]![0]).toMatch(/locks.maxCalls/);
    expect(app.get(AopHealth).collect()).toMatchObject({
      status: 'degraded',
      details: { locks: { callsInMemory: 2 } },
    });
    await advance(60_000);
    expect(work).toHaveBeenCalledTimes(2);
    expect(app.get(AopHealth).collect()).toMatchObject({
      status: 'up',
      details: { locks: { callsInMemory: 0 } },
    });
  });

  it('never lets a lock expire, and refuses its waiters when the app closes', async () => {
    const { call, app, work } = await guard([Lock({ lease: 10, maxWait: '1h' })], never);
    const [, waiter] = [call(), call()].map(track);
    await advance(60_000);
    await app.close();
    await advance();
    expect([work.mock.calls.length, waiter!.outcome.name]).toEqual([1, 'LockBusyError']);
  });

  it('serves a long queue, and deep re-entry, without deepening the stack', async () => {
    const { call } = await guard([Lock()], async (depth) =>
      depth > 0 ? (await Promise.resolve(), call(depth - 1)) : 'end',
    );
    expect(new Set(await Promise.all(Array.from({ length: 5000 }, () => call(0))))).toEqual(new Set(['end']));
    expect(await call(5000)).toBe('end');
  });

  it('holds an async iterable’s lock between its items', async () => {
    const items = async function* () {
      yield* [1, 2];
    };
    const { raw } = await bootSubject(subjectClass([Lock({ maxWait: 0 })], items, 'iterable'));
    for await (const item of raw())
      expect([item, (await outcomeOf(collect(raw()))).name]).toEqual([item, 'LockBusyError']);
    expect(await collect(raw())).toEqual([1, 2]);
  });

  it('has no token outside a lock', () => expect(currentLock).toThrow(/outside a method with @Lock/));
});

describe('@Lock’s lease', () => {
  async function leased(body, lock = {}) {
    const network = remoteLocks();
    const uses = () => [Lock({ lease: 300, ...lock })];
    const start = () => guard(uses(), body, 'promise', { locks: { store: network.store } });
    return { network, logged: spyOnLog('error'), ...(await start()), other: await start() };
  }
  const watchful = async (duration = 1000) => {
    const signal = currentSignal()!;
    await sleep(duration);
    return signal.reason ?? 'held';
  };

  it('is renewed for as long as the method runs, through a short outage', async () => {
    const { call, other, network, events } = await leased(watchful);
    const [first, second] = [call(), other.call()].map(track);
    await advance(250);
    network.onWire = () => raise(new Error('down'));
    await advance(120);
    network.onWire = () => undefined;
    await advance(629);
    expect(other.work).not.toHaveBeenCalled();
    await advance(1001);
    expect([first!.outcome, second!.outcome, events]).toEqual(['held', 'held', []]);
  });

  it.each([
    ['fails', (network) => (network.onWire = () => raise(new Error('down')))],
    ['falls silent', (network) => (network.onWire = never)],
    ['loses its data', (network) => network.loseData()],
  ])('aborts the signal within the lease when the store %s, and still gives the result', async (_, fault) => {
    const { call, network, events, logged } = await leased(watchful);
    const result = track(call(301));
    await advance(1);
    fault(network);
    await advance(6000);
    expect(result).toEqual({ state: 'resolved', outcome: expect.any(LeaseLostError) });
    expect(events).toEqual([{ type: 'leaseLost', by: 'lock', method: 'Subject.run' }]);
    expect(logged.mock.calls.join()).toMatch(/@Lock on Subject.run lost its lease/);
  });

  it('shows as lost after a freeze, before any timer has run, and lets nobody re-enter', async () => {
    const { call } = await leased(async (isInner) => {
      if (isInner) return 'ran';
      const before = currentSignal()!.aborted;
      jest.setSystemTime(Date.now() + 300);
      return [before, currentSignal()!.aborted, await outcomeOf(call(true))];
    });
    expect(await call()).toEqual([false, true, expect.any(LeaseLostError)]);
  });

  it('reports a loss that shows only at the release', async () => {
    const { call, network, events } = await leased(() => (network.loseData(), 'done'));
    expect([await call(), events.map(({ type }) => type)]).toEqual(['done', ['leaseLost']]);
  });

  it('gives the result when the release fails, and releases later', async () => {
    const { call, other, network, events } = await leased(() => 'done', { lease: '30s' });
    network.onWire = (method) => method === 'release' && raise(new Error('down'));
    expect(await call()).toBe('done');
    network.onWire = () => undefined;
    const next = track(other.call());
    await advance(250);
    expect([next.outcome, events]).toEqual(['done', []]);
  });

  it('refuses with 503 while the store is down, and gives back a lock whose reply was lost', async () => {
    const { call, work, network, app } = await leased(() => 'done', { maxWait: 0 });
    network.onWire = (method, way) =>
      method === 'acquire' && way === 'reply' && raise(new Error('secret host'));
    const error = await outcomeOf(call());
    expect([error.getStatus(), error.cause.message, work.mock.calls]).toEqual([503, 'secret host', []]);
    expect(JSON.stringify(error.getResponse())).not.toMatch(/secret/);
    network.onWire = () => raise(new Error('down'));
    await outcomeOf(call());
    expect(app.get(AopHealth).collect().status).toBe('degraded');
    network.onWire = () => undefined;
    await advance(250);
    expect(await call()).toBe('done');
    expect(app.get(AopHealth).collect().status).toBe('up');
  });

  it('is well again once the store says that it is back, without waiting for a call', async () => {
    const { store } = remoteLocks();
    let recovered!: () => void;
    const fail = () => raise(new Error('down'));
    Object.assign(store, { acquire: fail, release: fail, onRecovery: (listener) => (recovered = listener) });
    spyOnLog('error');
    const { raw, app } = await bootSubject(subjectClass([Lock({ lease: 1000 })], never, 'promise'), {
      locks: { store },
    });
    await outcomeOf(raw());
    await advance(2000);
    expect(app.get(AopHealth).collect().status).toBe('degraded');
    recovered();
    expect(app.get(AopHealth).collect().status).toBe('up');
  });

  it('is not used with local: true', async () => {
    const { call, other } = await leased(() => sleep(10), { local: true, maxWait: 0 });
    const calls = [call(), other.call(), call()].map(track);
    await advance(10);
    expect(calls.map(({ state }) => state)).toEqual(['resolved', 'resolved', 'rejected']);
  });

  it('can be in a provider, and stops the boot where that is no store', async () => {
    const useValue = new MemoryLockStore();
    const options = { locks: { store: 'store' } };
    const { call } = await guard([Lock()], () => useValue.calls, 'promise', options, [
      { provide: 'store', useValue },
    ]);
    expect(await call()).toBe(1);
    await expect(boot([], options)).rejects.toThrow(/locks.store .* is no provider/);
    await expect(boot([{ provide: 'store', useValue: {} }], options)).rejects.toThrow(
      /lacks the methods acquire/,
    );
  });
});
