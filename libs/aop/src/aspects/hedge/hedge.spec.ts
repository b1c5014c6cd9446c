import { jest } from '@jest/globals';
import { ConflictException } from '@nestjs/common';
import {
  AccessDeniedError,
  currentSignal,
  Hedge,
  RateLimitedError,
  runWithContext,
  type HedgeOptions,
} from 'nestjs-weft';
import { finalize, lastValueFrom, map, take, timer, toArray } from 'rxjs';
import {
  advance,
  ASYNC_FORMS,
  bootSubject,
  guard,
  raise,
  sleep,
  subjectClass,
  track,
  withFakeTime,
  type Form,
} from '../../../../../test/support/resilience.js';

withFakeTime();

const boom = new Error('boom');

/** Each attempt takes its time, and then throws its outcome if that is an error. */
async function hedged(options: HedgeOptions, script: Array<[number, unknown]>, form?: Form) {
  const signals: AbortSignal[] = [];
  const attempt = async () => {
    const [duration, outcome] = script[signals.push(currentSignal()!) - 1]!;
    await sleep(duration);
    return outcome instanceof Error ? raise(outcome) : outcome;
  };
  return {
    ...(await guard([Hedge(options)], attempt, form)),
    aborted: () => signals.map((signal) => signal.aborted),
  };
}

describe.each(ASYNC_FORMS)('@Hedge on a %s', (form) => {
  it('starts nothing beside a quick attempt', async () => {
    const { call, aborted } = await hedged({ after: 50 }, [[49, 'first']], form);
    const result = track(call());
    await advance(49);
    expect([result.outcome, aborted(), jest.getTimerCount()]).toEqual(['first', [false], 0]);
  });

  it('takes the first success, and aborts only the others', async () => {
    const { call, aborted, events } = await hedged(
      { after: 50, attempts: 4 },
      [
        [900, boom],
        [70, 'second'],
        [900, 'third'],
      ],
      form,
    );
    const result = track(call());
    await advance(120);
    expect(result.outcome).toBe('second');
    await advance(1000);
    expect(aborted()).toEqual([true, false, true]);
    expect(events).toMatchObject([
      { type: 'hedged', attempt: 2 },
      { type: 'hedged', attempt: 3 },
    ]);
  });

  it('fails only when every attempt has, with the last error', async () => {
    const { call } = await hedged(
      { after: 50 },
      [
        [100, boom],
        [10, new Error('earlier')],
      ],
      form,
    );
    const result = track(call());
    await advance(99);
    expect(result.state).toBe('pending');
    await advance(1);
    expect(result.outcome).toBe(boom);
  });

  it('starts no more once the caller has aborted', async () => {
    const { call, aborted } = await hedged({ after: 50 }, [[100, boom]], form);
    const caller = new AbortController();
    const result = track(runWithContext({ signal: caller.signal }, call));
    await advance(10);
    caller.abort();
    await advance(90);
    expect([result.outcome, aborted()]).toEqual([boom, [true]]);
  });
});

describe('@Hedge', () => {
  const [conflict, refusal, limited] = [
    new ConflictException(),
    new AccessDeniedError(),
    new RateLimitedError(),
  ];

  it.each<[string, Array<[number, unknown]>, number, unknown]>([
    [
      'replaces a failed attempt at once',
      [
        [5, boom],
        [5, 'ok'],
      ],
      10,
      'ok',
    ],
    ['does not repeat a 4xx', [[5, conflict]], 5, conflict],
    [
      "lets the first attempt outlive a hedge's 4xx",
      [
        [200, 'ok'],
        [5, conflict],
      ],
      200,
      'ok',
    ],
    [
      'ends with a refusal at once',
      [
        [200, 'ok'],
        [5, refusal],
      ],
      55,
      refusal,
    ],
    [
      'prefers the error of an attempt that ran',
      [
        [60, boom],
        [20, limited],
      ],
      70,
      boom,
    ],
  ])('%s', async (_, script, duration, outcome) => {
    const { call } = await hedged({ after: 50 }, script);
    const result = track(call());
    await advance(duration);
    expect(result.outcome).toBe(outcome);
  });

  it('follows the stream that emits first, and unsubscribes from the others', async () => {
    const ended: number[] = [];
    let attempts = 0;
    const source = (id = ++attempts) =>
      timer(id === 1 ? 70 : 10, 20).pipe(
        take(3),
        map(() => id),
        finalize(() => ended.push(id)),
      );
    const { raw } = await bootSubject(subjectClass([Hedge({ after: 50 })], source, 'observable'));
    const result = track(lastValueFrom(raw().pipe(toArray())));
    await advance(60);
    expect(ended).toEqual([1]);
    await advance(40);
    expect(result.outcome).toEqual([2, 2, 2]);
  });

  it('aborts every attempt when the consumer leaves', async () => {
    const { raw, aborted } = await hedged(
      { after: 5, attempts: 3 },
      [
        [90, 1],
        [90, 2],
      ],
      'observable',
    );
    const subscription = raw().subscribe();
    await advance(7);
    subscription.unsubscribe();
    await advance(100);
    expect(aborted()).toEqual([true, true]);
  });

  it('refuses a synchronous method', async () => {
    await expect(hedged({ after: 5 }, [], 'value')).rejects.toThrow(/Subject\.run: @Hedge .* synchronous/);
  });
});
