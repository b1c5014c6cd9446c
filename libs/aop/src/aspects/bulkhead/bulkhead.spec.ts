import { jest } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import fc from 'fast-check';
import { Bulkhead, BulkheadFullError, currentContext, runWithContext } from 'nestjs-weft';
import { lastValueFrom, of, Subject } from 'rxjs';
import { boot } from '../../../../../test/support/app.js';
import {
  advance,
  ASYNC_FORMS,
  bootSubject,
  deferred,
  guard,
  never,
  outcomeOf,
  raise,
  sleep,
  subjectClass,
  track,
  withFakeTime,
  type Form,
} from '../../../../../test/support/resilience.js';

withFakeTime();

describe.each(ASYNC_FORMS)('@Bulkhead on a %s', (form) => {
  it("queues in order, runs each call in its own caller's context, and rejects the rest", async () => {
    const work = () => sleep(10).then(() => currentContext().tenant);
    const { call, events } = await guard([Bulkhead({ concurrency: 2, queue: 2 })], work, form);
    const results = ['a', 'b', 'c', 'd', 'e'].map((tenant) => track(runWithContext({ tenant }, call)));
    await advance(10);
    expect(results.map(({ outcome }) => outcome)).toEqual([
      'a',
      'b',
      undefined,
      undefined,
      expect.any(BulkheadFullError),
    ]);
    await advance(10);
    expect(results.slice(2, 4).map(({ outcome }) => outcome)).toEqual(['c', 'd']);
    expect(events).toEqual([{ type: 'rejected', by: 'bulkhead', method: 'Subject.run' }]);
  });

  it('frees the slot of a call that fails', async () => {
    const boom = new Error('boom');
    const { call } = await guard([Bulkhead({ concurrency: 1 })], () => raise(boom), form);
    expect([await outcomeOf(call()), await outcomeOf(call())]).toEqual([boom, boom]);
  });

  it('drops a waiting call at maxWait, at an abort and at shutdown', async () => {
    const { app, call, work } = await guard(
      [Bulkhead({ concurrency: 1, queue: 1, maxWait: 50 })],
      never,
      form,
    );
    track(call());
    const late = track(call());
    await advance(50);
    const caller = new AbortController();
    const aborted = track(runWithContext({ signal: caller.signal }, call));
    await advance(1);
    caller.abort('gone');
    const last = track(call());
    await advance(1);
    expect(last.state).toBe('pending');
    await app.close();
    await advance();
    expect([late.outcome.name, aborted.outcome, last.outcome.name]).toEqual([
      'BulkheadFullError',
      'gone',
      'BulkheadFullError',
    ]);
    expect([work.mock.calls.length, jest.getTimerCount()]).toEqual([1, 0]);
  });
});

describe('@Bulkhead', () => {
  it.each<Form>(['observable', 'undeclared observable'])(
    'holds a slot only while an %s is subscribed',
    async (form) => {
      const { raw, call } = await guard([Bulkhead({ concurrency: 1, queue: 1 })], (work) => work(), form);
      raw(never);
      const [running, queued] = [raw(never).subscribe(), raw(never).subscribe()];
      await expect(call(() => 1)).rejects.toBeInstanceOf(BulkheadFullError);
      running.unsubscribe();
      queued.unsubscribe();
      expect(await call(() => 1)).toBe(1);
    },
  );

  it.each<Form>(['iterable', 'undeclared iterable'])('holds a slot until an %s is closed', async (form) => {
    const { raw, call } = await guard([Bulkhead({ concurrency: 1 })], () => 1, form);
    raw();
    const iterator = raw();
    await iterator.next();
    await expect(call()).rejects.toBeInstanceOf(BulkheadFullError);
    await iterator.return();
    expect(await call()).toBe(1);
  });

  it('drains a long queue of streams that end at once', async () => {
    const { raw } = await bootSubject(
      subjectClass([Bulkhead({ concurrency: 1, queue: 5000 })], (source) => source, 'observable'),
    );
    const first = new Subject();
    raw(first.asObservable()).subscribe();
    const queued = Array.from({ length: 5000 }, (_, index) => lastValueFrom(raw(of(index))));
    first.complete();
    expect((await Promise.all(queued)).at(-1)).toBe(4999);
  });

  it('shares its slots by name', async () => {
    @Injectable()
    class Reports {
      @Bulkhead({ concurrency: 1, name: 'db' }) async daily() {
        await never();
      }
      @Bulkhead({ concurrency: 1, name: 'db' }) async weekly() {}
    }
    const reports = (await boot([Reports])).get(Reports);
    track(reports.daily());
    await expect(reports.weekly()).rejects.toBeInstanceOf(BulkheadFullError);
  });

  it('refuses a synchronous method, and a wait without a queue', async () => {
    await expect(guard([Bulkhead({ concurrency: 1 })], () => 1, 'value')).rejects.toThrow(
      /Subject\.run: @Bulkhead .* synchronous/,
    );
    await expect(guard([Bulkhead({ concurrency: 1, maxWait: 5 })], () => 1)).rejects.toThrow('Set queue too');
  });

  it('runs and rejects what a simple model does, in any interleaving', async () => {
    const options = fc.record({
      concurrency: fc.integer({ min: 1, max: 3 }),
      queue: fc.integer({ min: 1, max: 3 }),
      maxWait: fc.constant(20),
    });
    const action = fc.constantFrom('start', 'start', 'start', 'succeed', 'fail', 'abort', 'wait');
    const steps = fc.array(fc.tuple(action, fc.nat(15)), { minLength: 40, maxLength: 40 });
    const property = fc.asyncProperty(options, steps, async (options, steps) => {
      const { app, call } = await guard([Bulkhead(options)], (job) => ((job.ran = true), job.work.promise));
      const jobs: any[] = [];
      const inState = (state: string) => jobs.filter((job) => job.expected === state);
      for (const [action, number] of steps) {
        const pick = (state: string) => inState(state)[number % inState(state).length];
        const [running, queued] = [pick('running'), pick('queued')];
        if (action === 'start') {
          const hasRoom = inState('queued').length < options.queue;
          const job: any = {
            work: deferred(),
            caller: new AbortController(),
            since: Date.now(),
            expected: hasRoom ? 'queued' : 'BulkheadFullError',
          };
          job.result = track(runWithContext({ signal: job.caller.signal }, () => call(job)));
          jobs.push(job);
        } else if (action === 'abort' && queued) {
          queued.caller.abort();
          queued.expected = 'AbortError';
        } else if ((action === 'succeed' || action === 'fail') && running) {
          running.work[action === 'fail' ? 'reject' : 'resolve']({ name: 'ended' });
          running.expected = 'ended';
        }
        await advance(action === 'wait' ? number : 0);
        for (const job of inState('queued')) {
          if (Date.now() - job.since >= options.maxWait) job.expected = 'BulkheadFullError';
          else if (inState('running').length < options.concurrency) job.expected = 'running';
        }
        const actual = jobs.map((job) => job.result.outcome?.name ?? (job.ran ? 'running' : 'queued'));
        expect(actual).toEqual(jobs.map((job) => job.expected));
        expect(jest.getTimerCount()).toBe(inState('queued').length);
      }
      await app.close();
    });
    await fc.assert(property, { seed: 5, numRuns: 25 });
  });
});
