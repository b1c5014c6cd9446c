import { Injectable } from '@nestjs/common';
import { AccessDeniedError, Fallback, runWithContext, UnauthenticatedError, WeavingError } from 'nestjs-weft';
import { concat, lastValueFrom, of, throwError, toArray } from 'rxjs';
import { boot, collect } from '../../../../../test/support/app.js';
import {
  ASYNC_FORMS,
  bootSubject,
  guard,
  outcomeOf,
  raise,
  subjectClass,
  type Form,
} from '../../../../../test/support/resilience.js';

const boom = new Error('boom');

describe.each<Form>([...ASYNC_FORMS, 'value', 'undeclared'])('@Fallback on a %s', (form) => {
  it('answers for a failure, from the error and the arguments', async () => {
    const { call, events } = await guard(
      [Fallback((error, id: number) => [error, id])],
      (id) => id || raise(boom),
      form,
    );
    expect([await call(1), await call(0)]).toEqual([1, [boom, 0]]);
    expect(events).toEqual([{ type: 'fellBack', method: 'Subject.run', error: boom }]);
  });

  it('hides no refusal, no fault in the set-up, and nothing that when turns down', async () => {
    const { call } = await guard(
      [Fallback(() => 'hidden', { when: (error) => error !== boom })],
      raise,
      form,
    );
    for (const error of [
      new AccessDeniedError(),
      new UnauthenticatedError(),
      new WeavingError('unowned'),
      boom,
    ]) {
      expect(await outcomeOf(call(error))).toBe(error);
    }
    expect(await call(new Error('other'))).toBe('hidden');
  });

  it("passes its caller's abort on, and answers for any other failure", async () => {
    const { call } = await guard([Fallback(() => 'spare')], raise, form);
    const reason = new Error('gone');
    const aborted = (error: Error) =>
      outcomeOf(runWithContext({ signal: AbortSignal.abort(reason) }, () => call(error)));
    const own = new DOMException('stopped', 'AbortError');
    for (const error of [reason, new Error('wrapped', { cause: reason }), own]) {
      expect(await aborted(error)).toBe(error);
    }
    expect([await aborted(boom), await call(own)]).toEqual(['spare', 'spare']);
  });

  it("fails with the handler's own error", async () => {
    const own = new Error('own');
    const { call, events } = await guard([Fallback({ handler: () => raise(own) })], () => raise(boom), form);
    expect([await outcomeOf(call()), events.length]).toEqual([own, 1]);
  });
});

describe('@Fallback', () => {
  it('calls a named method on the instance, and types a function from the method', async () => {
    @Injectable()
    class Rates {
      readonly #last = 1.1;
      @Fallback('lastKnown') async rate(_currency: string): Promise<string> {
        throw boom;
      }
      @Fallback((error, currency) => `${currency.toUpperCase()}: ${error.message}`)
      async label(_currency: string): Promise<string> {
        throw boom;
      }
      lastKnown(error: Error, currency: string) {
        return `${currency} ${this.#last} (${error.message})`;
      }
    }
    const rates = (await boot([Rates])).get(Rates);
    expect([await rates.rate('eur'), await rates.label('eur')]).toEqual(['eur 1.1 (boom)', 'EUR: boom']);
  });

  it('takes a whole stream from the handler, but only before the first item', async () => {
    const observable = await bootSubject(
      subjectClass(
        [Fallback(() => of('a', 'b'))],
        (...items) =>
          concat(
            of(...items),
            throwError(() => boom),
          ),
        'observable',
      ),
    );
    expect(await lastValueFrom(observable.raw().pipe(toArray()))).toEqual(['a', 'b']);
    expect(await outcomeOf(lastValueFrom(observable.raw(1)))).toBe(boom);
    const spare = async function* () {
      yield* ['a', 'b'];
    };
    const iterable = await bootSubject(
      subjectClass(
        [Fallback(spare)],
        async function* (...items) {
          yield* items;
          throw boom;
        },
        'iterable',
      ),
    );
    expect(await collect(iterable.raw())).toEqual(['a', 'b']);
    expect(await outcomeOf(collect(iterable.raw(1)))).toBe(boom);
  });

  it('never turns a synchronous method into an asynchronous one', async () => {
    await expect(guard([Fallback(async () => 1)], () => 1, 'value')).rejects.toThrow('async handler');
    expect((await guard([Fallback(() => Promise.resolve(1))], () => raise(boom), 'value')).raw).toThrow(
      'async handler',
    );
  });

  it.each<[unknown, RegExp]>([
    ['spare', /Subject\.run names 'spare', which is no method/],
    ['toString', /no method/],
    ['run', /that very method/],
    [[], /handler is \[\]: expected a method's name, or a function/],
  ])('refuses the handler %p at boot', async (handler, message) => {
    await expect(guard([Fallback(handler as string)], () => 1)).rejects.toThrow(message);
  });
});
