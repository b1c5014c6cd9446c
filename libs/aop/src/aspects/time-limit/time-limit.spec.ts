import { jest } from '@jest/globals';
import { GatewayTimeoutException } from '@nestjs/common';
import { currentSignal, runWithContext, TimeLimit, TimeLimitError } from 'nestjs-weft';
import { finalize, interval, lastValueFrom, Observable } from 'rxjs';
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

function untilAborted() {
  const signal = currentSignal()!;
  return new Promise((_, reject) => signal.addEventListener('abort', () => reject(new Error('aborted'))));
}

describe.each(ASYNC_FORMS)('@TimeLimit on a %s', (form) => {
  it('rejects on time, whatever the method makes of its aborted signal', async () => {
    let signal!: AbortSignal;
    const { call, events } = await guard(
      [TimeLimit('1s')],
      () => ((signal = currentSignal()!), untilAborted()),
      form,
    );
    const result = track(call());
    await advance(999);
    expect([result.state, signal.aborted]).toEqual(['pending', false]);
    await advance(1);
    expect(result.outcome).toBeInstanceOf(TimeLimitError);
    expect(result.outcome).toBeInstanceOf(GatewayTimeoutException);
    expect(signal.reason).toBe(result.outcome);
    expect(events).toEqual([{ type: 'rejected', by: 'timeLimit', method: 'Subject.run' }]);
  });

  it('passes on a timely outcome, and leaves no timer and no tie to the caller', async () => {
    const boom = new Error('boom');
    const { call } = await guard([TimeLimit(100)], (fail) => (fail ? raise(boom) : currentSignal()), form);
    const caller = new AbortController();
    const signal = await runWithContext({ signal: caller.signal }, call);
    expect(await outcomeOf(call(true))).toBe(boom);
    expect(jest.getTimerCount()).toBe(0);
    caller.abort();
    expect(signal.aborted).toBe(false);
  });

  it("hands the caller's abort to the method", async () => {
    const { call } = await guard([TimeLimit('1s')], untilAborted, form);
    const caller = new AbortController();
    const result = track(runWithContext({ signal: caller.signal }, call));
    await advance(5);
    caller.abort();
    await advance();
    expect([result.outcome.message, jest.getTimerCount()]).toEqual(['aborted', 0]);
  });
});

describe('@TimeLimit', () => {
  it('times a stream from its subscription to its end, and unsubscribes', async () => {
    const finalized = jest.fn();
    const { raw } = await bootSubject(
      subjectClass([TimeLimit(250)], () => interval(100).pipe(finalize(finalized))),
    );
    const stream = raw();
    await advance(1000);
    const result = track(lastValueFrom(stream));
    await advance(249);
    expect(result.state).toBe('pending');
    await advance(1);
    expect(result.outcome).toBeInstanceOf(TimeLimitError);
    expect(finalized).toHaveBeenCalledTimes(1);
  });

  it('aborts the signal when the consumer leaves', async () => {
    let signal!: AbortSignal;
    const source = () => new Observable(() => void (signal = currentSignal()!));
    (await bootSubject(subjectClass([TimeLimit(250)], source, 'observable'))).raw().subscribe().unsubscribe();
    expect([signal.aborted, jest.getTimerCount()]).toEqual([true, 0]);
  });

  it('closes an iterable whose consumer is busy, and fails the next pull', async () => {
    const closed = jest.fn();
    async function* endless() {
      try {
        for (;;) yield 1;
      } finally {
        closed();
      }
    }
    const iterator = (await bootSubject(subjectClass([TimeLimit(100)], endless, 'iterable'))).raw();
    await iterator.next();
    await advance(100);
    expect(closed).toHaveBeenCalled();
    await expect(iterator.next()).rejects.toBeInstanceOf(TimeLimitError);
    expect(await iterator.next()).toEqual({ done: true });
  });

  it("runs an abort listener in the method's own context", async () => {
    let seen: unknown;
    const listen = () =>
      new Promise((_, reject) =>
        currentSignal()!.addEventListener('abort', () => reject((seen = currentSignal()?.reason))),
      );
    const { call } = await guard([TimeLimit(10)], listen);
    const result = track(call());
    await advance(10);
    expect(result.outcome).toBeInstanceOf(TimeLimitError);
    expect(seen).toBe(result.outcome);
  });

  it('gives a method that asks too late a signal that has aborted', async () => {
    let aborted: boolean | undefined;
    const { call } = await guard([TimeLimit({ duration: 10 })], async () => {
      await sleep(20);
      aborted = currentSignal()!.aborted;
    });
    track(call());
    await advance(20);
    expect(aborted).toBe(true);
  });

  it('counts what the method does before its first await', async () => {
    const { call } = await guard([TimeLimit(10)], () => jest.advanceTimersByTime(10));
    await expect(call()).rejects.toBeInstanceOf(TimeLimitError);
  });

  it('keeps no process alive once the app has closed', async () => {
    const { app, call } = await guard([TimeLimit('1h')], never);
    const started = jest.spyOn(globalThis, 'setTimeout');
    track(call());
    const holdsProcess = () =>
      started.mock.results
        .filter((_, index) => started.mock.calls[index]![1] === 3_600_000)
        .map(({ value }) => (value as NodeJS.Timeout).hasRef());
    expect(holdsProcess()).toEqual([true]);
    await app.close();
    track(call());
    expect(holdsProcess()).toEqual([false, false]);
    started.mockRestore();
  });

  it('refuses a synchronous method, and warns once of one that only turns out to be', async () => {
    await expect(guard([TimeLimit(5)], () => 1, 'value')).rejects.toThrow(
      /Subject\.run: @TimeLimit .* synchronous/,
    );
    const warned = spyOnLog('warn');
    const { raw } = await guard([TimeLimit(5)], () => 1, 'undeclared');
    expect([raw(), raw(), warned.mock.calls.length, jest.getTimerCount()]).toEqual([1, 1, 1, 0]);
  });

  it.each([0, '5', undefined, '30d'])('refuses the duration %p', async (duration) => {
    await expect(guard([TimeLimit(duration!)], () => 1)).rejects.toThrow(/duration is .*expected/);
  });
});
