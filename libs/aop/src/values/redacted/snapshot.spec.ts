import { jest } from '@jest/globals';
import fc from 'fast-check';
import { EventEmitter } from 'node:events';
import { IncomingMessage } from 'node:http';
import { Socket } from 'node:net';
import { inspect } from 'node:util';
import { parametersOf } from './parameters.js';
import { snapshot } from './snapshot.js';

const sizeOf = (value: unknown) => JSON.stringify(snapshot(value))?.length ?? 0;

describe('snapshot', () => {
  class Pool extends EventEmitter {}
  const request = Object.assign(new IncomingMessage(new Socket()), { method: 'GET', url: '/a?key=s3cret' });
  const cycle: Record<string, unknown> = {};
  cycle.self = cycle;
  const revoked = Proxy.revocable({}, {});
  revoked.revoke();

  it.each<[string, unknown, unknown]>([
    ['a cycle', cycle, { self: '[Circular]' }],
    ['a large buffer', Buffer.allocUnsafe(50e6), '[Buffer of 50000000 bytes]'],
    ['a database client', new Pool(), '[Pool]'],
    ['a request', request, '[Request GET /a]'],
    ["Fastify's request", { raw: request, query: {} }, '[Request GET /a]'],
    ['a promise', Promise.resolve(), '[Promise]'],
    ['a revoked proxy', revoked.proxy, '[Unreadable]'],
    [
      'what JSON lacks',
      [1n, NaN, new Date(0), /a/g, new Set([1])],
      ['1n', 'NaN', '1970-01-01T00:00:00.000Z', '/a/g', [1]],
    ],
    [
      'a Map',
      new Map<unknown, unknown>([
        ['Token', 't'],
        [1, 2],
      ]),
      { Token: '[redacted]', 1: 2 },
    ],
    [
      'headers',
      new Headers({ Authorization: 'x', accept: 'y' }),
      { accept: 'y', authorization: '[redacted]' },
    ],
    ['a query', new URLSearchParams('access_token=x'), { access_token: '[redacted]' }],
    ['a URL', new URL('https://ann:pw@example.com/a?sig=x'), 'https://ann:[redacted]@example.com/a'],
    [
      'credentials in a text',
      'postgres://u:p@ss@db/x Bearer abcdefghij',
      'postgres://u:[redacted]@db/x Bearer [redacted]',
    ],
    [
      'an error',
      Object.assign(new Error('no'), { secret: 's' }),
      { name: 'Error', message: 'no', secret: '[redacted]' },
    ],
    ['words that only resemble a secret', { shipping: 1, author: 2 }, { shipping: 1, author: 2 }],
  ])('shows %s in short', (_, value, expected) => {
    expect(snapshot(value)).toEqual(expected);
  });

  it('lets a class say how it is shown, and redacts that too', () => {
    const view = () => ({ id: 1, password: 'p' });
    const shown = snapshot([{ toLog: view, toJSON: () => 0 }, { toJSON: view }, { [inspect.custom]: view }]);
    expect(shown).toEqual(Array(3).fill({ id: 1, password: '[redacted]' }));
  });

  it('runs no getter, and no method that a catch-all proxy makes up', () => {
    const get = jest.fn(() => get);
    expect(
      snapshot([Object.defineProperty({}, 'lazy', { get, enumerable: true }), new Proxy({ a: 1 }, { get })]),
    ).toEqual([{ lazy: '[Getter]' }, { a: 1 }]);
    expect(get).not.toHaveBeenCalled();
  });

  it('keeps __proto__ as a key', () => {
    expect(JSON.stringify(snapshot(JSON.parse('{"__proto__":{"a":1}}')))).toBe('{"__proto__":{"a":1}}');
  });

  it('is bounded in length, width and depth', () => {
    const endless = (): object => ({ toLog: () => Array.from({ length: 50 }, endless) });
    const wide = Object.fromEntries(
      Array.from({ length: 5000 }, (_, n) => [`${n}`.repeat(200), 'x'.repeat(999)]),
    );
    for (const value of ['x'.repeat(1e7), Array(1e9), wide, endless(), 1n << 1_000_000n])
      expect(sizeOf(value)).toBeLessThan(4000);
  });

  it('stops asking classes once they have taken too long', () => {
    let now = 0;
    const clock = jest.spyOn(performance, 'now').mockImplementation(() => now);
    const toJSON = jest.fn(() => (now += 15));
    snapshot(Array(10).fill({ toJSON }));
    clock.mockRestore();
    expect(toJSON).toHaveBeenCalledTimes(2);
  });

  it('loses nothing to a pause of the process, but stops listing large objects that are slow', () => {
    let now = 0;
    const clock = jest.spyOn(performance, 'now').mockImplementation(() => (now += 500));
    const order = { a: { b: 1 }, price: { toJSON: () => '1.50' }, payment: { card: { brand: 'x' } } };
    const large = Object.fromEntries(Array.from({ length: 41 }, (_, n) => [`k${n}`, 0]));
    const [small, many] = [snapshot(order), snapshot([large, large, large]) as unknown[]];
    clock.mockRestore();
    expect(small).toEqual({ ...order, price: '1.50' });
    expect(many.map((each) => typeof each)).toEqual(['object', 'object', 'string']);
  });

  it('gives bounded JSON without the secret for any value around one', () => {
    const anything = fc.anything({
      withBigInt: true,
      withDate: true,
      withMap: true,
      withSet: true,
      withTypedArray: true,
      withNullPrototype: true,
      withBoxedValues: true,
    });
    fc.assert(
      fc.property(anything, fc.mixedCase(fc.constant('x-password')), (other, key) => {
        const text = JSON.stringify(snapshot([{ [key]: 'hunter2', other }, new Map([[key, 'hunter2']])]));
        return !text.includes('hunter2') && text.length < 6000;
      }),
      { seed: 7 },
    );
  });
});

describe('parametersOf', () => {
  it.each([
    ['m(a, b) { return (c, d) => 0; }', 'a|b'],
    ['async *m(/* x, */ a, // y)\n b) {}', 'a|b'],
    [`m(a = f(1, 2), b = '),"', c = \`,\`, d = /[),]/, e = 4 / 2, f = 1 / 1) {}`, 'a|b|c|d|e|f'],
    ['m({ token, b = {} }, [user, password], ...rest) {}', '|user password|...rest'],
    ['[String("(")](größe) {}', 'größe'],
  ])('reads %s', (source, expected) => {
    // The compiler would rewrite these if they stood here as code.
    // oxlint-disable-next-line typescript/no-implied-eval
    const [method] = Object.values(new Function(`return { ${source} }`)() as Record<string, () => void>);
    const shown = parametersOf(method!).map(
      ({ names, isRest }) => `${isRest ? '...' : ''}${names.join(' ')}`,
    );
    expect(shown.join('|')).toBe(expected);
  });
});
