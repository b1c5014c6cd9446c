import { jest } from '@jest/globals';
import { BadRequestException, HttpException, Injectable } from '@nestjs/common';
import {
  AccessDeniedError,
  CircuitOpenError,
  currentContext,
  RateLimitedError,
  Retry,
  runWithContext,
  type RetryOptions,
} from 'nestjs-weft';
import { concat, lastValueFrom, Observable, of, Subject, throwError, toArray } from 'rxjs';
import { boot, collect } from '../../../../../test/support/app.js';
import {
  advance,
  ASYNC_FORMS,
  bootSubject,
  guard,
  outcomeOf,
  raise,
  sleep,
  spyOnLog,
  subjectClass,
  track,
  withFakeTime,
} from '../../../../../test/support/resilience.js';

withFakeTime();

const boom = new Error('boom');

function failing(times: number, error: unknown = boom) {
  return () => (times-- > 0 ? raise(error) : 'ok');
}

/** When each attempt of a call that always fails starts. */
async function startsOf(options: RetryOptions, error: unknown = boom) {
  const starts: number[] = [];
  const { call } = await guard([Retry(options)], () => {
    starts.push(Date.now());
    throw error;
  });
  const result = track(call());
  await jest.runAllTimersAsync();
  expect(result.outcome).toBe(error);
  return starts.map((start) => start - starts[0]!);
}

describe.each(ASYNC_FORMS)('@Retry on a %s', (form) => {
  it('answers with the first attempt that succeeds, and leaves no timer', async () => {
    const { call, events } = await guard([Retry({ jitter: false })], failing(2), form);
    const result = track(call());
    await advance(299);
    expect(result.state).toBe('pending');
    await advance(1);
    expect(result).toEqual({ state: 'resolved', outcome: 'ok' });
    expect(events).toEqual([
      { type: 'retried', method: 'Subject.run', attempt: 1, delay: 100, error: boom },
      { type: 'retried', method: 'Subject.run', attempt: 2, delay: 200, error: boom },
    ]);
    expect(jest.getTimerCount()).toBe(0);
  });

  it('counts the first call, and throws the last error as the same object', async () => {
    const errors = [new Error('a'), new Error('b'), new Error('c'), new Error('d')];
    const { call, work } = await guard(
      [Retry({ delay: 0 })],
      (): never => raise(errors[work.mock.calls.length - 1]),
      form,
    );
    expect(await outcomeOf(call())).toBe(errors[2]);
  });

  it('ends a backoff at once when the caller aborts, and leaves no listener', async () => {
    const { call, work } = await guard([Retry({ delay: '5s' })], failing(9), form);
    const caller = new AbortController();
    const [added, removed] = [
      jest.spyOn(caller.signal, 'addEventListener'),
      jest.spyOn(caller.signal, 'removeEventListener'),
    ];
    const result = track(runWithContext({ signal: caller.signal }, call));
    await advance(10);
    caller.abort();
    await advance();
    expect(result.outcome).toBe(caller.signal.reason);
    expect([work.mock.calls.length, jest.getTimerCount()]).toEqual([1, 0]);
    expect(removed).toHaveBeenCalledTimes(added.mock.calls.length);
  });

  it('retries a result that retryOnResult turns down, and returns the last whatever it is', async () => {
    let count = 0;
    const { call } = await guard(
      [Retry({ delay: 0, retryOnResult: (value: number) => value !== 2 })],
      () => ++count,
      form,
    );
    expect([await call(), await call()]).toEqual([2, 5]);
  });

  it('gives up with the last error when the app closes', async () => {
    const { app, call } = await guard([Retry({ delay: '5s' })], failing(9), form);
    const result = track(call());
    await advance(10);
    await app.close();
    await advance();
    expect(result.outcome).toBe(boom);
    expect(jest.getTimerCount()).toBe(0);
  });
});

describe('the wait before a retry', () => {
  it.each<[RetryOptions, number[]]>([
    [{}, [0, 100, 300, 700]],
    [{ backoff: 'linear' }, [0, 100, 300, 600]],
    [{ backoff: 'fixed', delay: '1s' }, [0, 1000, 2000, 3000]],
    [{ backoff: 'constant', delay: '30s' }, [0, 30_000, 60_000, 90_000]],
    [{ maxDelay: 150 }, [0, 100, 250, 400]],
    [{ delay: '4s' }, [0, 4000, 12_000, 22_000]],
    [{ deadline: 500 }, [0, 100, 300]],
    [{ attempts: Infinity, deadline: '1s' }, [0, 100, 300, 700]],
  ])('follows %j', async (options, starts) => {
    expect(await startsOf({ attempts: 4, jitter: false, ...options })).toEqual(starts);
  });

  it('is jittered between half and all of the backoff', async () => {
    const starts = await startsOf({ attempts: 50, backoff: 'fixed' });
    const waits = starts.slice(1).map((start, index) => start - starts[index]!);
    expect(waits.filter((wait) => wait < 50 || wait > 100)).toEqual([]);
    expect(new Set(waits).size).toBeGreaterThan(5);
  });

  it.each<[string, () => unknown, number[]]>([
    ['seconds', () => ({ response: { status: 429, headers: { 'Retry-After': '2' } } }), [0, 2000]],
    [
      'fetch headers',
      () => ({ response: new Response(null, { status: 503, headers: { 'retry-after': '3' } }) }),
      [0, 3000],
    ],
    ['a date', () => ({ headers: { 'retry-after': new Date(Date.now() + 4000).toUTCString() } }), [0, 4000]],
    ['a cause', () => new Error('wrapped', { cause: { headers: { 'retry-after': ['1'] } } }), [0, 1000]],
    ['a rate limit', () => new RateLimitedError({ retryAfter: 1234 }), [0, 1234]],
    ['nonsense', () => ({ headers: { 'retry-after': '-5' } }), [0, 100]],
    ['more than maxDelay', () => ({ headers: { 'retry-after': '3600' } }), [0]],
  ])('obeys a Retry-After of %s', async (_, error, starts) => {
    jest.setSystemTime(Math.ceil(Date.now() / 1000) * 1000);
    expect(await startsOf({ attempts: 2, jitter: false }, error())).toEqual(starts);
  });
});

describe('what @Retry retries', () => {
  it.each<[string, unknown, number]>([
    ['a 400', new BadRequestException(), 1],
    ["a client's 404", { response: { status: 404 } }, 1],
    ["got's 404", { response: { statusCode: 404 } }, 1],
    ['an open circuit', new CircuitOpenError(), 1],
    ['an abort', new DOMException('', 'AbortError'), 1],
    ['a timed-out signal', new DOMException('', 'TimeoutError'), 3],
    ['a 408', new HttpException('', 408), 3],
    ['a 429', { response: { status: 429 } }, 3],
    ['a 502 that quotes a 404', new HttpException({ status: 404 }, 502), 3],
    ['a thrown null', null, 3],
  ])('by default: %s', async (_, error, attempts) => {
    expect(await startsOf({}, error)).toHaveLength(attempts);
  });

  it('is up to retryIf, except for a refusal', async () => {
    expect(await startsOf({ retryIf: () => true }, new BadRequestException())).toHaveLength(3);
    expect(await startsOf({ retryIf: (_, attempt) => attempt < 2 })).toHaveLength(2);
    expect(await startsOf({ retryIf: () => true }, new AccessDeniedError())).toHaveLength(1);
  });

  it("keeps the method's error when a callback is faulty, and says so once", async () => {
    const logged = spyOnLog('error');
    expect(await startsOf({ retryIf: () => raise(new Error('bug')) })).toHaveLength(1);
    expect(await startsOf({ retryIf: (async () => true) as never })).toHaveLength(1);
    expect(await startsOf({ onRetry: async () => raise(new Error('bug')) })).toHaveLength(3);
    expect(logged).toHaveBeenCalledTimes(3);
  });

  it('stays within a budget that all calls share, and that comes back with time', async () => {
    const { call, work } = await guard(
      [Retry({ delay: 0, budget: { ratio: 0.1, minimum: 2, window: '1s' } })],
      () => raise(boom),
    );
    for (let i = 0; i < 50; i++) await outcomeOf(call());
    expect(work).toHaveBeenCalledTimes(50 + 2 + 5);
    await advance(1000);
    await outcomeOf(call());
    expect(work).toHaveBeenCalledTimes(57 + 3);
  });

  it('takes a number as the ratio of the budget', async () => {
    const { call, work } = await guard([Retry({ delay: 0, budget: 0.5 })], () => raise(boom));
    for (let i = 0; i < 40; i++) await outcomeOf(call());
    expect(work).toHaveBeenCalledTimes(40 + 10 + 20);
  });
});

describe('@Retry', () => {
  it.each(['value', 'undeclared'] as const)('retries a synchronous method (%s) at once', async (form) => {
    const onRetry = jest.fn();
    const { raw } = await guard([Retry({ onRetry })], failing(4), form);
    expect(raw).toThrow(boom);
    expect(raw()).toBe('ok');
    expect(onRetry.mock.calls[0]).toEqual([{ attempt: 1, delay: 0, error: boom }]);
  });

  it('types its callbacks from the method, and judges synchronous results', async () => {
    @Injectable()
    class Dice {
      private face = 0;
      @Retry({ attempts: 9, retryOnResult: ({ face }) => face < 6 })
      roll(): { face: number } {
        return { face: ++this.face };
      }
      @Retry({ delay: 0, retryOnResult: (face: number) => face < 8 })
      async rollLater(): Promise<number> {
        return ++this.face;
      }
    }
    const dice = (await boot([Dice])).get(Dice);
    expect([dice.roll(), await dice.rollLater()]).toEqual([{ face: 6 }, 8]);
  });

  it('never repeats a stream that has emitted', async () => {
    const observable = await bootSubject(
      subjectClass(
        [Retry()],
        () =>
          concat(
            of(1),
            throwError(() => boom),
          ),
        'observable',
      ),
    );
    expect(await outcomeOf(lastValueFrom(observable.raw()))).toBe(boom);
    const iterable = await bootSubject(
      subjectClass(
        [Retry()],
        async function* () {
          yield 1;
          throw boom;
        },
        'iterable',
      ),
    );
    expect(await outcomeOf(collect(iterable.raw()))).toBe(boom);
    expect([...observable.events, ...iterable.events]).toEqual([]);
  });

  it('keeps a synchronous Observable synchronous, and gives each subscription its own attempts', async () => {
    let subscriptions = 0;
    const source = new Observable((subscriber) =>
      (++subscriptions % 3 === 1 ? of(1, 2) : throwError(() => boom)).subscribe(subscriber),
    );
    const { raw } = await bootSubject(subjectClass([Retry({ delay: 0 })], () => source, 'observable'));
    const stream: Observable<number> = raw();
    const seen: number[] = [];
    stream.subscribe((item) => seen.push(item));
    expect(seen).toEqual([1, 2]);
    expect(await lastValueFrom(stream.pipe(toArray()))).toEqual([1, 2]);
  });

  it('stops when the consumer leaves during a backoff', async () => {
    const observable = await guard([Retry()], failing(9), 'observable');
    const iterable = await guard([Retry()], failing(9), 'iterable');
    const subscription = observable.raw().subscribe();
    const iterator = iterable.raw();
    const pulled = iterator.next();
    await advance(10);
    subscription.unsubscribe();
    await iterator.return();
    expect(await pulled).toEqual({ done: true });
    expect(jest.getTimerCount()).toBe(0);
  });

  it('passes values into a generator, pulls only on demand, and waits for its cleanup', async () => {
    const steps: unknown[] = [];
    async function* talk() {
      try {
        steps.push(yield 1);
        steps.push(yield 2);
        yield 3;
      } finally {
        await Promise.resolve();
        steps.push('cleaned');
      }
    }
    const iterator = (await bootSubject(subjectClass([Retry()], talk, 'iterable'))).raw();
    expect(await Promise.all([iterator.next(), iterator.next('a')])).toEqual([
      { value: 1, done: false },
      { value: 2, done: false },
    ]);
    await iterator.return();
    expect(steps).toEqual(['a', 'cleaned']);
  });

  it("retries in its own caller's context when the failure comes from another's", async () => {
    jest.useRealTimers();
    const shared = new Subject<never>();
    let attempts = 0;
    const source = () => (attempts++ === 0 ? shared.asObservable() : of(currentContext().tenant));
    const { raw } = await bootSubject(subjectClass([Retry({ delay: 1 })], source, 'observable'));
    const result = runWithContext({ tenant: 'mine' }, () => lastValueFrom(raw()));
    await sleep(1);
    runWithContext({ tenant: 'other' }, () => shared.error(boom));
    expect(await result).toBe('mine');
  });

  it('lets the event loop turn during a long run of retries without delay', async () => {
    const { call, work } = await guard([Retry({ attempts: 120, delay: 0 })], () => raise(boom));
    const timersBetween: number[] = [];
    setTimeout(() => timersBetween.push(work.mock.calls.length));
    const result = track(call());
    for (let i = 0; i < 1000; i++) await Promise.resolve();
    await jest.runAllTimersAsync();
    expect([timersBetween, result.state, work.mock.calls.length]).toEqual([[50], 'rejected', 120]);
  });

  it.each<[object, RegExp]>([
    [{ attempts: 0 }, /attempts is 0: expected a whole number/],
    [{ attempts: Infinity }, /a deadline beside it/],
    [{ delay: '100' }, /delay is '100': expected milliseconds/],
    [{ budget: 5 }, /budget/],
    [{ retries: 2 }, /unknown option 'retries'/],
  ])('refuses %j at boot', async (options, message) => {
    const error = await outcomeOf(guard([Retry(options)], () => 1));
    expect(error.message).toMatch('@Retry on Subject.run');
    expect(error.message).toMatch(message);
  });
});
