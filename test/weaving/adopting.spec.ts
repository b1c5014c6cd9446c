import { jest } from '@jest/globals';
import { Injectable, Logger, Module, Scope } from '@nestjs/common';
import { LazyModuleLoader, ModulesContainer } from '@nestjs/core';
import { createHash } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { Agent } from 'node:http';
import { createRequire } from 'node:module';
import { PassThrough } from 'node:stream';
import { Authorize, createAspectDecorator, Log, Trace, Weaver } from 'nestjs-weft';
import { asyncScheduler, BehaviorSubject, Subject } from 'rxjs';
import { boot } from '../support/app.js';
import { ASPECTS, Mark, Trail } from './aspects.js';

afterEach(() => jest.restoreAllMocks());

const wovenIn = (app: { get(token: typeof Weaver): Weaver }) =>
  app
    .get(Weaver)
    .describe()
    .map(({ method }) => method);
const everywhere = { select: '*.*', except: 'Trail.*', use: [Mark()] };

describe('a wide pointcut', () => {
  it('changes no class of Node or of any copy of rxjs, and still takes their subclasses and namesakes', async () => {
    const otherRxjs = createRequire(import.meta.url)('../../node_modules/rxjs/dist/bundles/rxjs.umd.js');
    const timer = setTimeout(() => undefined, 0);
    const values = [
      ...[
        new EventEmitter(),
        new PassThrough(),
        new Agent(),
        createHash('sha256'),
        timer,
        new URL('http://a.test'),
      ],
      ...[new BehaviorSubject(1), new Subject().asObservable(), new Subject().subscribe(), asyncScheduler],
      ...[
        new otherRxjs.ReplaySubject(),
        otherRxjs.of(1),
        new otherRxjs.Subscription(),
        otherRxjs.asapScheduler,
      ],
    ];
    const prototypes = () =>
      values.flatMap((value) => {
        const found = [];
        for (let each = value; (each = Object.getPrototypeOf(each));)
          found.push(Object.getOwnPropertyDescriptors(each));
        return found;
      });
    class Bus extends EventEmitter {
      publish() {}
    }
    class Subscription {
      unsubscribe() {}
    }
    const before = prototypes();
    const providers = values.map((useValue, index) => ({ provide: `value ${index}`, useValue }));
    const app = await boot([...ASPECTS, ...providers, Bus, Subscription], { pointcuts: [everywhere] });
    expect(wovenIn(app).filter((method) => !method.startsWith('Bus.'))).toEqual(['Subscription.unsubscribe']);
    expect(prototypes()).toEqual(before);
    expect(wovenIn(app)).toContain('Bus.publish');
  });

  it("still knows a class of Node's after many classes without a decorator", async () => {
    const plain = Array.from({ length: 12 }, () => {
      class Settings {
        read() {}
      }
      return new Settings();
    });
    const values = [...plain, setImmediate(() => undefined)];
    const providers = values.map((useValue, index) => ({ provide: `value ${index}`, useValue }));
    const app = await boot([...ASPECTS, ...providers], { pointcuts: [everywhere] });
    expect(wovenIn(app)).toEqual(plain.map(() => 'Settings.read'));
  });

  it('leaves out what except names, and what is not within its modules', async () => {
    @Injectable({ scope: Scope.REQUEST })
    class Orders {
      find() {}
      ping() {}
      drop() {}
    }
    class Invoices {
      send() {}
    }
    class Users {
      find() {}
    }
    @Module({ providers: [Orders, { provide: 'invoices', useFactory: () => new Invoices() }] })
    class Shop {}
    @Module({ providers: [Users] })
    class Later {}
    const except = ['*.ping', ({ methodName }: { methodName: string }) => methodName === 'drop'];
    const app = await boot(
      { imports: [Shop], providers: [...ASPECTS, Users] },
      { pointcuts: [{ select: '*.*', except, within: [Shop, { module: Later }], use: [Mark()] }] },
    );
    expect(wovenIn(app).sort()).toEqual(['Invoices.send', 'Orders.find']);
    (await app.resolve(Orders)).find();
    (await app.get(LazyModuleLoader).load(() => Later)).get(Users).find();
    expect(app.get(Trail).take()).toEqual(['Orders.find', 'Users.find']);
    await expect(boot([], { pointcuts: [{ ...everywhere, within: [undefined as never] }] })).rejects.toThrow(
      /within.*import cycle/s,
    );
  });

  it("does not go through the container for an unowned object's calls during the boot", async () => {
    class Row {
      read() {}
    }
    const listings = async (_: Row, modules: ModulesContainer) => {
      await new Promise((resolve) => setTimeout(resolve, 10));
      const spies = [...modules.values()].map(({ providers }) => jest.spyOn(providers, 'values'));
      for (let call = 0; call < 100; call++) new Row().read();
      return spies.flatMap((spy) => spy.mock.calls).length;
    };
    const seed = { provide: 'seed', inject: [Row, ModulesContainer], useFactory: listings };
    const app = await boot([...ASPECTS, Row, seed], { pointcuts: [everywhere] });
    expect([app.get('seed'), wovenIn(app)]).toEqual([0, ['Row.read']]);
  });
});

describe('an instance that no app owns', () => {
  @Log()
  class Sums {
    @Trace() add(a: number, b: number) {
      return a + b;
    }
    zero() {
      return 0;
    }
    @Authorize('admin') secret() {
      return 'secret';
    }
  }

  it('runs under optional aspects with one warning, and is refused under any other', () => {
    const warn = jest.spyOn(Logger.prototype, 'warn').mockImplementation(() => undefined);
    expect([new Sums().add(1, 2), new Sums().add(2, 2), new Sums().zero()]).toEqual([3, 4, 0]);
    expect(warn.mock.calls).toEqual([
      [expect.stringMatching(/Sums\.add has @Log and @Trace.*testing\/setup/)],
    ]);
    expect(() => new Sums().secret()).toThrow(
      /Sums\.secret has @Authorize, but.*nestjs-weft\/testing\/setup/s,
    );
    expect(() => createAspectDecorator('both', { protective: true, optional: true })).toThrow(
      /cannot be optional/,
    );
  });

  // Last, since the set-up holds for the rest of the file.
  it('runs bare after nestjs-weft/testing/setup, while an owned one keeps its aspects', async () => {
    jest.spyOn(Logger.prototype, 'error').mockImplementation(() => undefined);
    await import('nestjs-weft/testing/setup');
    const owned = (await boot([Sums])).get(Sums);
    expect(new Sums().secret()).toBe('secret');
    expect(() => owned.secret()).toThrow(expect.objectContaining({ name: 'UnauthenticatedError' }));
  });
});
