import { jest } from '@jest/globals';
import { Injectable, NotFoundException, ServiceUnavailableException } from '@nestjs/common';
import fc from 'fast-check';
import {
  AccessDeniedError,
  AopHealth,
  BulkheadFullError,
  CircuitBreaker,
  CircuitBreakers,
  CircuitOpenError,
  runWithContext,
  type CircuitBreakerOptions,
} from 'nestjs-weft';
import { concat, firstValueFrom, lastValueFrom, NEVER, of, throwError } from 'rxjs';
import { boot, compile } from '../../../../../test/support/app.js';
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

const boom = new Error('boom');
const ok = () => 'ok';
const fail = () => raise(boom);
const NAME = 'Subject.run';
const byKey = (_: unknown, key: string) => key;

/** The method runs the function that it is given. */
async function breaker(options: CircuitBreakerOptions, form?: Form) {
  const guarded = await guard([CircuitBreaker(options)], (work) => work(), form);
  const breakers = guarded.app.get(CircuitBreakers);
  const call = (work: () => unknown, ...rest: unknown[]) => outcomeOf(guarded.call(work, ...rest));
  return {
    ...guarded,
    breakers,
    call,
    state: () => breakers.list()[0]!.state,
    health: () => guarded.app.get(AopHealth).collect(),
    async play(outcomes: string) {
      for (const outcome of outcomes) await call(outcome === 'F' ? fail : ok);
    },
  };
}

describe.each<Form>([...ASYNC_FORMS, 'value', 'undeclared'])('@CircuitBreaker on a %s', (form) => {
  it('opens, rejects without running the method, probes and closes', async () => {
    const { call, play, work, events, state } = await breaker({ consecutiveFailures: 2 }, form);
    await play('SF');
    expect(await call(fail)).toBe(boom);
    await advance(10_000);
    const rejection = await call(ok);
    expect(rejection).toBeInstanceOf(CircuitOpenError);
    expect(rejection).toBeInstanceOf(ServiceUnavailableException);
    expect([rejection.retryAfter, work.mock.calls.length]).toEqual([20_000, 3]);
    await advance(20_000);
    expect(await call(fail)).toBe(boom);
    await advance(30_000);
    expect([await call(ok), state(), jest.getTimerCount()]).toEqual(['ok', 'closed', 0]);
    expect(events.map(({ type }) => type).join(' ')).toBe(
      'opened rejected halfOpened opened halfOpened closed',
    );
  });
});

describe('what opens a circuit', () => {
  it.each<[CircuitBreakerOptions, string]>([
    [{}, 'FFFFFFFFFF'],
    [{}, 'SSSSSSFFFFFF'],
    [{}, 'FFFFFSSSSS'],
    [{ failureRate: 1, minimumCalls: 2 }, 'FF'],
    [{ window: { calls: 4 }, failureRate: 0.75 }, 'SSSSSSFFSF'],
    [{ consecutiveFailures: 3 }, 'FFSFFSFFSFFSFFF'],
    [{ consecutiveFailures: 12 }, 'FFFFFFFFFFFF'],
    [{ consecutiveFailures: 3, minimumCalls: 4 }, 'FSSF'],
  ])('with %j is the last call of %s', async (options, outcomes) => {
    const { play, state } = await breaker(options);
    await play(outcomes.slice(0, -1));
    expect(state()).toBe('closed');
    await play(outcomes.slice(-1));
    expect(state()).toBe('open');
  });

  it('is only what lies in the window', async () => {
    const { play, state } = await breaker({ minimumCalls: 3, window: '1s' });
    await play('FF');
    await advance(1000);
    await play('FF');
    expect(state()).toBe('closed');
    await advance(900);
    await play('F');
    expect(state()).toBe('open');
  });

  it.each([
    new NotFoundException(),
    { response: { status: 429 } },
    new AccessDeniedError(),
    new BulkheadFullError(),
  ])('is not %p', async (error) => {
    const { call, state } = await breaker({ consecutiveFailures: 1 });
    expect([await call(() => raise(error)), state()]).toEqual([error, 'closed']);
  });

  it("is not a caller's abort, but is the method's own", async () => {
    const { call, state } = await breaker({ consecutiveFailures: 1 });
    const signal = AbortSignal.abort();
    await runWithContext({ signal }, () => call(fail));
    await call(() => signal.throwIfAborted(), { signal });
    expect(state()).toBe('closed');
    await call(() => signal.throwIfAborted());
    expect(state()).toBe('open');
  });

  it('is up to failureIf, except for a refusal', async () => {
    const { call, state } = await breaker({ consecutiveFailures: 1, failureIf: (error) => error !== boom });
    await call(fail);
    await call(() => raise(new AccessDeniedError()));
    expect(state()).toBe('closed');
    await call(() => raise(new NotFoundException()));
    expect(state()).toBe('open');
  });

  it('can be a slow success, which still returns', async () => {
    const { call, state } = await breaker({ consecutiveFailures: 1, slowerThan: 100 });
    const results = [100, 101].map((duration) => call(() => sleep(duration).then(ok)));
    await advance(100);
    expect(state()).toBe('closed');
    await advance(1);
    expect([await results[1], state()]).toEqual(['ok', 'open']);
  });
});

describe('a half-open circuit', () => {
  async function halfOpen(options: CircuitBreakerOptions = {}, form?: Form) {
    const subject = await breaker({ consecutiveFailures: 1, openFor: 100, ...options }, form);
    await subject.play('F');
    await advance(100);
    return subject;
  }

  it.each(ASYNC_FORMS)('admits only its probes (%s), and closes when all have succeeded', async (form) => {
    const { call, state } = await halfOpen({ probes: 2 }, form);
    const results = [10, 20, 30, 40].map((duration) => call(() => sleep(duration).then(ok)));
    await advance(10);
    expect(await call(ok)).toBeInstanceOf(CircuitOpenError);
    await advance(10);
    expect((await Promise.all(results)).map((result) => result === 'ok')).toEqual([true, true, false, false]);
    expect(state()).toBe('closed');
  });

  it('takes the slot from a probe that never ends', async () => {
    const { call } = await halfOpen();
    track(call(never));
    await advance(99);
    expect(await call(ok)).toBeInstanceOf(CircuitOpenError);
    await advance(1);
    expect(await call(ok)).toBe('ok');
  });

  it.each<Form>(['observable', 'undeclared observable'])(
    'loses no slot to an %s that is left or never consumed',
    async (form) => {
      const { call, raw } = await halfOpen({}, form);
      raw(ok);
      raw(never).subscribe().unsubscribe();
      expect(await call(ok)).toBe('ok');
    },
  );

  it('closes on the first item of a stream, and still counts its later failure', async () => {
    const uses = [CircuitBreaker({ consecutiveFailures: 1, openFor: 100 })];
    const { app, raw } = await bootSubject(subjectClass(uses, (source) => source, 'observable'));
    const state = () => app.get(CircuitBreakers).list()[0]!.state;
    const breaking = concat(
      of(1),
      throwError(() => boom),
    );
    for (let round = 0; round < 2; round++) {
      await outcomeOf(lastValueFrom(raw(breaking)));
      expect(state()).toBe('open');
      await advance(100);
    }
    await firstValueFrom(raw(concat(of(1), NEVER)));
    expect(state()).toBe('closed');
  });

  it('comes on time although the system clock is set back', async () => {
    const { call, play } = await breaker({ consecutiveFailures: 1, openFor: 100 });
    await play('F');
    jest.setSystemTime(Date.now() - 3_600_000);
    expect((await call(ok)).retryAfter).toBe(100);
    await advance(100);
    expect(await call(ok)).toBe('ok');
  });
});

describe('breakers by name and key', () => {
  it('are shared by the methods that give one name, which must agree', async () => {
    const shared = { name: 'bank', consecutiveFailures: 1 };
    @Injectable()
    class Bank {
      @CircuitBreaker(shared) async pay() {
        throw boom;
      }
      @CircuitBreaker(shared) async refund() {}
    }
    const bank = (await boot([Bank])).get(Bank);
    await outcomeOf(bank.pay());
    await expect(bank.refund()).rejects.toBeInstanceOf(CircuitOpenError);
    const other = subjectClass([CircuitBreaker({ ...shared, openFor: 5 })], ok);
    await expect(boot([Bank, other])).rejects.toThrow(/shares the name 'bank' with .* openFor is/);
  });

  it.each([0, 1])('are set up by method %i alone, where the other only gives the name', async (which) => {
    const given = [0, 1].map((index) => ({
      name: 'bank',
      ...(index === which && { consecutiveFailures: 1 }),
    }));
    const types = given.map((options) => subjectClass([CircuitBreaker(options)], fail));
    const app = await boot(types);
    expect(() => app.get(types[1 - which]!).run()).toThrow(boom);
    for (const type of types) expect(() => app.get(type).run()).toThrow(CircuitOpenError);
  });

  it('are not shared by two classes of one name', async () => {
    const types = [1, 2].map(() => subjectClass([CircuitBreaker({ consecutiveFailures: 1 })], fail));
    const app = await boot(types);
    expect(() => app.get(types[0]!).run()).toThrow(boom);
    expect(app.get(CircuitBreakers).list()).toMatchObject([
      { name: NAME, state: 'open' },
      { name: `${NAME}#2`, state: 'closed' },
    ]);
  });

  it('keep a bounded number of keys, and a flood does not close an open one', async () => {
    const { call, breakers } = await breaker({ consecutiveFailures: 2, by: byKey, maxKeys: 50 });
    for (const key of [1, 1, '1', '__proto__']) await call(fail, key);
    for (let i = 0; i < 500; i++) await call(fail, `flood ${i}`);
    expect(await call(ok, 1)).toBeInstanceOf(CircuitOpenError);
    expect(await call(ok, '1')).toBe('ok');
    expect(breakers.list().length).toBeLessThanOrEqual(50);
    await advance(3_600_000);
    await call(ok, 'later');
    expect(breakers.list().map(({ key }) => key)).toEqual(['later']);
  });
});

describe('CircuitBreakers', () => {
  it('lists a breaker before its first call, holds it open until a reset, and reports both', async () => {
    const { breakers, call, events, health } = await breaker({ openFor: 10 });
    const closed = { name: NAME, methods: [NAME], state: 'closed', forced: false, calls: 0, failures: 0 };
    expect(breakers.list()).toEqual([closed]);
    breakers.forceOpen(NAME);
    await advance(3_600_000);
    expect(await call(ok)).toMatchObject({ name: 'CircuitOpenError', retryAfter: undefined });
    expect(breakers.list()).toEqual([{ ...closed, state: 'open', forced: true }]);
    expect(health()).toMatchObject({ status: 'degraded', details: { circuitBreakers: { open: [NAME] } } });
    breakers.reset(NAME);
    expect([await call(ok), health().status]).toEqual(['ok', 'up']);
    expect(events.map(({ type }) => type)).toEqual(['opened', 'rejected', 'closed']);
  });

  it('knows the breakers of a testing module before init()', async () => {
    const type = subjectClass([CircuitBreaker()], ok);
    const app = await compile([type]);
    app.get(CircuitBreakers).forceOpen(NAME);
    expect(() => app.get(type).run()).toThrow(CircuitOpenError);
  });

  it('operates one key or all, also keys without a call so far', async () => {
    const { breakers, call } = await breaker({ by: byKey });
    breakers.forceOpen(NAME, { key: 'eu' });
    expect(breakers.list()).toMatchObject([{ key: 'eu', forced: true }]);
    expect([(await call(ok, 'eu')).name, await call(ok, 'us')]).toEqual(['CircuitOpenError', 'ok']);
    breakers.forceOpen(NAME);
    expect(await call(ok, 'asia')).toBeInstanceOf(CircuitOpenError);
    expect(() => breakers.reset(NAME, { key: 'us' })).toThrow('forced open');
    breakers.reset(NAME);
    expect(await call(ok, 'eu')).toBe('ok');
  });

  it('refuses an unknown name, and a key that cannot exist', async () => {
    const { breakers } = await breaker({});
    expect(() => breakers.forceOpen('Subject.ran')).toThrow("Did you mean 'Subject.run'");
    expect(() => breakers.reset(NAME, { key: 'eu' })).toThrow('has no by');
  });

  it('is down only while open, so that traffic can come back to probe', async () => {
    const { play, health } = await breaker({ consecutiveFailures: 1, health: 'down' });
    await play('F');
    expect(health().status).toBe('down');
    await advance(30_000);
    expect(health().status).toBe('degraded');
    await advance(60_000);
    expect(health().status).toBe('up');
  });
});

it.each<[object, RegExp]>([
  [{ failureRate: 50 }, /failureRate is 50: .*at most 1/],
  [{ window: '10' }, /window is '10'/],
  [{ window: { calls: 5 }, minimumCalls: 6 }, /could never open/],
  [{ probes: 0 }, /probes is 0/],
])('@CircuitBreaker refuses %j at boot', async (options, message) => {
  await expect(breaker(options)).rejects.toThrow(message);
});

/** The breaker as its page describes it. An era is the time between two changes of state. */
class Model {
  state = 'closed';
  private era = 0;
  private openedAt = 0;
  private outcomes: boolean[] = [];
  private probes: Array<{ at: number }> = [];

  constructor(private readonly rules: { calls: number; probes: number; openFor: number }) {}

  start(at: number) {
    const { openFor, probes } = this.rules;
    if (this.state === 'open' && at >= this.openedAt + openFor) this.become('half-open', at);
    this.probes = this.probes.filter((probe) => at < probe.at + openFor);
    if (this.state === 'open') return undefined;
    const call = { era: this.era, at };
    if (this.state === 'closed') return call;
    if (this.probes.length + this.outcomes.length >= probes) return undefined;
    this.probes.push(call);
    return call;
  }

  end(call: { era: number; at: number }, outcome: string, at: number) {
    if (call.era !== this.era || (this.state === 'half-open' && !this.probes.includes(call))) return;
    this.probes = this.probes.filter((probe) => probe !== call);
    if (outcome === 'refused') return;
    this.outcomes.push(outcome === 'failed');
    const recent = this.outcomes.slice(-this.rules.calls);
    if (this.state === 'closed') {
      if (recent.length === this.rules.calls && recent.filter(Boolean).length * 2 >= recent.length)
        this.become('open', at);
    } else if (outcome === 'failed') this.become('open', at);
    else if (this.outcomes.length === this.rules.probes) this.become('closed', at);
  }

  become(state: string, at: number) {
    Object.assign(this, { state, era: this.era + 1, openedAt: at, outcomes: [], probes: [] });
  }
}

it('@CircuitBreaker admits what a simple model admits, in any interleaving', async () => {
  const rules = fc.record({
    calls: fc.integer({ min: 1, max: 4 }),
    probes: fc.integer({ min: 1, max: 3 }),
    openFor: fc.constant(20),
  });
  const action = fc.constantFrom(
    'start',
    'start',
    'start',
    'start',
    'failed',
    'failed',
    'ok',
    'refused',
    'wait',
    'wait',
    'reset',
  );
  const steps = fc.array(fc.tuple(action, fc.nat(25)), { minLength: 80, maxLength: 80 });
  const property = fc.asyncProperty(rules, steps, async (rules, steps) => {
    const { call, work, breakers } = await breaker({
      window: { calls: rules.calls },
      probes: rules.probes,
      openFor: rules.openFor,
    });
    const model = new Model(rules);
    const running = [];
    for (const [action, number] of steps) {
      if (action === 'wait') jest.advanceTimersByTime(number);
      else if (action === 'reset') {
        if (number > 5) continue;
        breakers.reset(NAME);
        model.become('closed', 0);
      } else if (action === 'start') {
        const [pending, ran, expected] = [deferred(), work.mock.calls.length, model.start(Date.now())];
        const result = call(() => pending.promise);
        expect(work.mock.calls.length - ran).toBe(expected ? 1 : 0);
        if (expected) running.push({ pending, expected, result });
      } else if (running.length > 0) {
        const { pending, expected, result } = running.splice(number % running.length, 1)[0]!;
        if (action === 'ok') pending.resolve('ok');
        else pending.reject(action === 'failed' ? boom : new AccessDeniedError());
        await result;
        model.end(expected, action, Date.now());
      }
      expect(breakers.list()[0]!.state === 'closed').toBe(model.state === 'closed');
    }
  });
  await fc.assert(property, { seed: 3, numRuns: 40 });
});
