import { jest } from '@jest/globals';
import { ForbiddenException, Injectable, Scope, UnauthorizedException } from '@nestjs/common';
import {
  AccessDeniedError,
  AllowAnonymous,
  AopEvents,
  Audit,
  Authorize,
  Cache,
  isRefusal,
  Log,
  Returns,
  runWithContext,
  Trace,
  UnauthenticatedError,
  type AopEvent,
  type AuthorizeOptions,
  type AuthorizePolicy,
  type Principal,
} from 'nestjs-weft';
import { from, lastValueFrom, Observable, of, Subject, toArray } from 'rxjs';
import { boot, collect } from '../../../../../test/support/app.js';

interface Order {
  owner: string;
}

const ann: Principal = { id: 'ann', roles: ['clerk'], permissions: ['read', 'write'] };
const bob: Principal = { id: 'bob', roles: ['guest'], permissions: ['read'] };
const ORDERS: readonly Order[] = Object.freeze([{ owner: 'ann' }, { owner: 'bob' }, { owner: 'ann' }]);
const as = <Result>(principal: Principal, work: () => Result) => runWithContext({ principal }, work);
const owns = (principal: Principal, order: Order) => order.owner === principal.id;
const ownsLater = async (principal: Principal, order: Order) => owns(principal, order);

/** A method of undeclared shape, with the given rules, that runs `body`. */
async function guarded(options: AuthorizeOptions, body: () => unknown = () => 'done') {
  const ran = jest.fn(body);
  @Injectable()
  class Vault {
    @Authorize(options as object)
    open(..._args: unknown[]): unknown {
      return ran();
    }
  }
  const app = await boot([Vault]);
  return { vault: app.get(Vault), ran, app };
}

describe('@Authorize before the method', () => {
  it.each([undefined, null, ''])('takes a principal whose id is %p for nobody', async (id) => {
    const { vault } = await guarded({});
    expect(() => as({ id } as Principal, () => vault.open())).toThrow(UnauthenticatedError);
  });

  it('refuses nobody with 401 and the wrong principal with 403, naming no method, and tells the event stream', async () => {
    const { vault, ran, app } = await guarded({ roles: ['admin', 'clerk'] });
    const events: AopEvent[] = [];
    app.get(AopEvents).subscribe((event) => events.push(event));

    expect(() => vault.open()).toThrow(UnauthenticatedError);
    expect(() => vault.open()).toThrow(UnauthorizedException);
    expect(() => as(bob, () => vault.open())).toThrow(ForbiddenException);
    expect(() => as(bob, () => vault.open())).toThrow(/^Forbidden$/);
    expect(ran).not.toHaveBeenCalled();
    expect(as(ann, () => vault.open())).toBe('done');
    expect(events.slice(1, 3)).toMatchObject([
      { type: 'denied', method: 'Vault.open', status: 401 },
      { type: 'denied', status: 403, principal: 'bob' },
    ]);
  });

  it('asks for all permissions, and for every rule', async () => {
    const { vault } = await guarded({ permissions: ['read', 'write'], when: (_, n: number) => n < 10 });
    expect(as(ann, () => vault.open(1))).toBe('done');
    expect(() => as(ann, () => vault.open(10))).toThrow(AccessDeniedError);
    expect(() => as(bob, () => vault.open(1))).toThrow(AccessDeniedError);
  });

  it('finds no role inside a longer text', async () => {
    const { vault } = await guarded({ roles: ['admin'] });
    expect(() => as({ id: 'eve', roles: 'not-admin' as never }, () => vault.open())).toThrow(
      AccessDeniedError,
    );
  });

  it.each([1, 'true', {}, undefined])('does not take %p for true', async (answer) => {
    const { vault } = await guarded({ when: () => answer as never });
    expect(() => as(ann, () => vault.open())).toThrow(AccessDeniedError);
  });

  it("fails closed with a rule's own error", async () => {
    const failure = new Error('lookup failed');
    const { vault, ran } = await guarded({
      when: () => {
        throw failure;
      },
    });
    expect(() => as(ann, () => vault.open())).toThrow(failure);
    expect(isRefusal(failure)).toBe(true);
    expect(ran).not.toHaveBeenCalled();
  });

  it('fails closed on a promise from a rule where the method cannot wait', async () => {
    const { vault, ran } = await guarded({ when: () => Promise.reject(new Error('unheard')) });
    expect(() => as(ann, () => vault.open())).toThrow(/Vault\.open.*@Returns/);
    expect(ran).not.toHaveBeenCalled();
  });

  it('waits for a policy, and refuses in the shape of the method', async () => {
    @Injectable()
    class Owner implements AuthorizePolicy<[Order]> {
      authorize = ownsLater;
    }
    @Injectable()
    @Authorize({ policy: Owner })
    class Orders {
      async promise(_order: Order) {
        return 1;
      }
      @Returns('observable')
      observable(_order: Order): Observable<number> {
        return of(1);
      }
      async *iterable(_order: Order) {
        yield 1;
      }
    }
    const orders = (await boot([Orders, Owner])).get(Orders);
    const all = () => [
      orders.promise(ORDERS[0]!),
      lastValueFrom(orders.observable(ORDERS[0]!)),
      collect(orders.iterable(ORDERS[0]!)),
    ];
    expect(await Promise.all(as(ann, all))).toEqual([1, 1, [1]]);
    expect(await Promise.allSettled(as(bob, all))).toEqual(
      Array(3).fill({ status: 'rejected', reason: expect.any(AccessDeniedError) }),
    );
  });

  it('adds up the uses on a class and a method, keeps them on an override, and lifts them for @AllowAnonymous', async () => {
    @Authorize('clerk', 'guest')
    class Base {
      @Authorize({ permissions: ['read'] })
      @Authorize({ when: (principal, id) => principal.id === id.toLowerCase() })
      edit(id: string) {
        return id;
      }
      @AllowAnonymous()
      ping() {
        return 'pong';
      }
    }
    @Injectable()
    class Child extends Base {
      override edit(id: string) {
        return `${id}!`;
      }
    }
    const child = (await boot([Child])).get(Child);
    expect(child.ping()).toBe('pong');
    expect(as(ann, () => child.edit('ANN'))).toBe('ANN!');
    for (const principal of [bob, { ...ann, roles: [] }, { ...ann, permissions: [] }]) {
      expect(() => as(principal, () => child.edit('ann'))).toThrow(AccessDeniedError);
    }
  });
});

describe('@Authorize after the method', () => {
  it('withholds a result that the rule refuses, also behind a query builder', async () => {
    // oxlint-disable-next-line unicorn/no-thenable
    const query = { then: (resolve: (order: Order) => void) => resolve(ORDERS[0]!) };
    const { vault } = await guarded({ result: ownsLater }, () => query);
    expect(await as(ann, () => vault.open())).toBe(ORDERS[0]);
    await expect(as(bob, () => vault.open())).rejects.toThrow(AccessDeniedError);
  });

  it.each([
    ['an array', ORDERS, [{ owner: 'bob' }]],
    ['a Set', new Set(ORDERS), new Set([{ owner: 'bob' }])],
    ['a Map', new Map(ORDERS.entries()), new Map([[1, { owner: 'bob' }]])],
    ['nothing', null, null],
  ])('filters a copy of %s', async (_, held, expected) => {
    const { vault } = await guarded({ filter: owns }, () => held);
    as(ann, () => vault.open());
    expect(as(bob, () => vault.open())).toEqual(expected);
  });

  it('withholds what it cannot filter, or cannot wait for', async () => {
    const page = await guarded({ filter: owns }, () => ({ items: ORDERS }));
    expect(() => as(ann, () => page.vault.open())).toThrow(/Vault\.open.*withheld/);
    const list = await guarded({ filter: ownsLater }, () => ORDERS);
    expect(() => as(ann, () => list.vault.open())).toThrow(/has to wait/);
  });

  it('filters streams in order, and the lists that they carry', async () => {
    @Injectable()
    class Orders {
      @Authorize({ filter: async (principal, order) => order.owner === principal.id })
      watch(): Observable<Order> {
        return from(ORDERS);
      }
      @Authorize({ filter: (principal, order) => order.owner === principal.id })
      pages(): Observable<readonly Order[]> {
        return of(ORDERS);
      }
      @Authorize({ filter: ownsLater })
      async *scan() {
        yield* ORDERS;
      }
    }
    const orders = (await boot([Orders])).get(Orders);
    const own = [ORDERS[0], ORDERS[2]];
    expect(await lastValueFrom(as(ann, () => orders.watch()).pipe(toArray()))).toEqual(own);
    expect(await lastValueFrom(as(ann, () => orders.pages()))).toEqual(own);
    expect(await collect(as(ann, () => orders.scan()))).toEqual(own);
  });

  it('ends a stream at the first refused item, and closes its source', async () => {
    const subject = new Subject<Order>();
    const { vault } = await guarded({ result: owns }, () => subject);
    const seen: unknown[] = [];
    const record = (each: unknown) => seen.push(each);
    (as(ann, () => vault.open()) as Observable<Order>).subscribe({ next: record, error: record });
    ORDERS.forEach((order) => subject.next(order));
    expect(seen).toEqual([ORDERS[0], expect.any(AccessDeniedError)]);
    expect(subject.observed).toBe(false);

    const closed = jest.fn();
    const cursor = await guarded({ result: owns }, async function* () {
      try {
        yield* ORDERS;
      } finally {
        closed();
      }
    });
    const items = as(ann, () => cursor.vault.open()) as AsyncIterable<Order>;
    await expect(collect(items)).rejects.toThrow(AccessDeniedError);
    expect(closed).toHaveBeenCalled();
  });
});

describe('@Authorize with a cache', () => {
  it('filters a hit for each caller, and leaves even an uncopied entry whole', async () => {
    const load = jest.fn(() => [...ORDERS]);
    @Injectable()
    class Orders {
      @Cache({ copy: false })
      @Authorize({ filter: owns })
      async list() {
        return load();
      }
    }
    const orders = (await boot([Orders])).get(Orders);
    expect(await as(bob, () => orders.list())).toEqual([ORDERS[1]]);
    expect(await as(ann, () => orders.list())).toEqual([ORDERS[0], ORDERS[2]]);
    await expect(orders.list()).rejects.toThrow(UnauthenticatedError);
    expect(load).toHaveBeenCalledTimes(1);
  });

  it('makes an enclosing entry personal, which @Log, @Audit and @Trace do not', async () => {
    const load = jest.fn(() => 'page');
    @Injectable()
    class Pages {
      @Cache()
      async watched() {
        return this.observed();
      }
      @Cache()
      async guarded() {
        return this.forClerks();
      }
      @Trace()
      @Log()
      @Audit()
      observed() {
        return load();
      }
      @Authorize('clerk')
      forClerks() {
        return 'secret';
      }
    }
    const pages = (await boot([Pages])).get(Pages);
    for (const principal of [ann, bob]) await as(principal, () => pages.watched());
    expect(load).toHaveBeenCalledTimes(1);
    await as(ann, () => pages.guarded());
    await expect(as(bob, () => pages.guarded())).rejects.toThrow(AccessDeniedError);
  });
});

describe('@Authorize at boot', () => {
  class Missing {}
  it.each<[unknown, RegExp]>([
    [undefined, /roles\.0 is undefined/],
    [{ roles: [] }, /at least one/],
    [{ roles: undefined }, /roles is undefined/],
    [{ when: undefined }, /when is undefined/],
    [{ policy: undefined }, /policy is undefined/],
    [{ role: 'admin' }, /unknown option 'role'/],
    [{ policy: Missing }, /Vault\.open.*Missing is no provider/],
  ])('refuses %p, which would let everybody in', async (options, message) => {
    await expect(guarded(options as never)).rejects.toThrow(message);
  });

  it.each<[object, RegExp]>([
    [{ useValue: {} }, /needs a method authorize/],
    [{ useFactory: () => ({ authorize: () => true }), scope: Scope.REQUEST }, /Make it a singleton/],
  ])('refuses a policy that cannot be asked', async (provider, message) => {
    @Injectable()
    class Vault {
      @Authorize({ policy: 'policy' })
      open() {}
    }
    await expect(boot([Vault, { provide: 'policy', ...provider } as never])).rejects.toThrow(message);
  });
});
