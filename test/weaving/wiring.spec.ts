// How a class is wired into an app must not decide whether its aspects run.
import {
  Controller,
  forwardRef,
  Get,
  Inject,
  Injectable,
  Scope,
  UseGuards,
  type Provider,
  type Type,
} from '@nestjs/common';
import { ContextIdFactory, LazyModuleLoader, ModuleRef, REQUEST } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import { Authorize, Log, NoPointcuts, Weaver, type AopModuleOptions } from 'nestjs-weft';
import { closeLater } from '../support/app.js';
import { adminsOnly, as, expectOpen, expectProtected, moduleOf, MODULES, start } from '../support/wiring.js';

function hidden(providers: Provider[]) {
  const module = moduleOf({ providers, exports: providers });
  NoPointcuts()(module);
  return module;
}

describe.each(Object.entries(MODULES))('under %s', (_, aop) => {
  describe.each(['with', 'without'])('a class %s a decorator of its own', (kind) => {
    const Other = (): MethodDecorator => (kind === 'with' ? Log() : () => undefined);

    function ledgerClass(scope = Scope.DEFAULT) {
      @Injectable({ scope })
      class Ledger {
        constructor() {
          this.bound = this.bound.bind(this);
        }
        @Other()
        canActivate() {
          return true;
        }
        async list() {
          return 'rows';
        }
        async bound() {
          return 'rows';
        }
      }
      return Ledger;
    }

    function guardedBy(guard: Type) {
      @Controller()
      class Door {
        @Get() @UseGuards(guard) open() {}
      }
      return moduleOf({ controllers: [Door] });
    }

    describe.each([
      ['@UseGuards() names it', guardedBy],
      ['a module with @NoPointcuts lists it', (type: Type) => hidden([type])],
    ])('where %s', (__, mention) => {
      test.each(['before', 'after', 'lazily'])(
        'is selected if an ordinary module lists it %s',
        async (when) => {
          const Ledger = ledgerClass();
          const [other, listing] = [
            mention(Ledger),
            moduleOf({ providers: [{ provide: 'own', useClass: Ledger }] }),
          ];
          const modules = { before: [listing, other], after: [other, listing], lazily: [other] }[when]!;
          const app = await start({ imports: [aop(adminsOnly('Ledger.*')), ...modules] });
          const ledgers = [app.get(Ledger)];
          const holder = when === 'lazily' ? await app.get(LazyModuleLoader).load(() => listing) : app;
          for (const ledger of [...ledgers, holder.get('own')]) {
            await expectProtected(() => ledger.list());
            await expectProtected(() => ledger.bound());
          }
        },
      );

      test.each(['at the start', 'lazily'])('is not selected otherwise, if loaded %s', async (when) => {
        const Ledger = ledgerClass();
        const other = mention(Ledger);
        const app = await start({
          imports: [aop(adminsOnly('Ledger.*')), ...(when === 'lazily' ? [] : [other])],
        });
        const holder = when === 'lazily' ? await app.get(LazyModuleLoader).load(() => other) : app;
        await expectOpen(() => holder.get(Ledger).list());
      });
    });

    test('stays out of a pointcut for every class where @UseGuards() names it before a module lists it', async () => {
      const Ledger = ledgerClass();
      const listing = moduleOf({ providers: [{ provide: 'own', useClass: Ledger }] });
      const app = await start({ imports: [aop(adminsOnly('*.list')), guardedBy(Ledger), listing] });
      await expectOpen(() => app.get(Ledger).list());
    });

    describe.each([
      ['useExisting', (type: Type) => ({ provide: 'alias', useExisting: type })],
      [
        'a factory',
        (type: Type) => ({ provide: 'alias', inject: [type], useFactory: (same: object) => same }),
      ],
    ])('stays out of pointcuts where %s passes it on from a module with @NoPointcuts', (__, alias) => {
      test.each(['class', 'factory', 'request-scoped class'])('as a %s', async (source) => {
        const Ledger = ledgerClass(source === 'request-scoped class' ? Scope.REQUEST : Scope.DEFAULT);
        const provider = source === 'factory' ? { provide: Ledger, useFactory: () => new Ledger() } : Ledger;
        const app = await start({
          imports: [hidden([provider]), aop(adminsOnly('Ledger.*'))],
          providers: [alias(Ledger)],
        });
        for (const token of ['alias', Ledger, 'alias']) {
          const ledger = await app.resolve(token);
          await expectOpen(() => ledger.list());
          app.get(Weaver).describe();
        }
      });
    });

    test('gets a pointcut with `within` on an earlier instance too, once that module is loaded', async () => {
      const Ledger = ledgerClass();
      const lazy = moduleOf({ providers: [Ledger] });
      const pointcuts = [{ select: 'Ledger.*', within: [lazy], use: [Authorize('admin')] }];
      const app = await start({ imports: [aop({ pointcuts })], providers: [Ledger] });
      const ledger = app.get(Ledger);
      await expectOpen(() => ledger.list());
      await app.get(LazyModuleLoader).load(() => lazy);
      await expectProtected(() => ledger.list());
    });

    test('gets a pointcut with `within` on what its constructor bound, in a lazy module', async () => {
      const Ledger = ledgerClass();
      const lazy = moduleOf({ providers: [Ledger] });
      const pointcuts = [{ select: 'Ledger.*', within: [lazy], use: [Authorize('admin')] }];
      const app = await start({ imports: [aop({ pointcuts })] });
      const ledger = (await app.get(LazyModuleLoader).load(() => lazy)).get(Ledger);
      await expectProtected(() => ledger.bound());
    });
  });

  test.each([
    ['request-scoped', Scope.REQUEST],
    ['transient', Scope.TRANSIENT],
  ])('a %s provider that a factory resolves during the boot gets its pointcuts', async (__, scope) => {
    @Injectable({ scope })
    class Ledger {
      async list() {
        return 'rows';
      }
    }
    const useFactory = async (ref: ModuleRef) => ({ ledger: await ref.resolve(Ledger) });
    const feature = moduleOf({ providers: [Ledger, { provide: 'books', inject: [ModuleRef], useFactory }] });
    const app = await start({ imports: [feature, aop(adminsOnly('Ledger.*'))] });
    await expectProtected(() => app.get('books').ledger.list());
  });

  describe('the product of a slow factory that started before AopModule', () => {
    function imports(options: AopModuleOptions) {
      class Ledger {
        async list() {
          return 'rows';
        }
      }
      const useFactory = () => new Promise((done) => setTimeout(done, 10, new Ledger()));
      return [moduleOf({ providers: [{ provide: 'ledger', useFactory }] }), aop(options)];
    }

    test('has its pointcuts in a testing module before init()', async () => {
      const builder = Test.createTestingModule({ imports: imports(adminsOnly('Ledger.*')) });
      const module = closeLater(await builder.compile());
      await expectProtected(() => module.get('ledger').list());
    });

    test('stops the boot if a predicate throws for it', async () => {
      const select = ({ className }: { className: string }) => {
        if (className === 'Ledger') throw new Error('no such rule');
        return false;
      };
      await expect(start({ imports: imports({ pointcuts: [{ select, use: [Log()] }] }) })).rejects.toThrow(
        'no such rule',
      );
    });
  });

  // Nest constructs one object, and copies its fields to another. What the constructor made keeps the first as `this`.
  describe.each(['a decorator', 'a pointcut'])('with forwardRef(), %s', (source) => {
    const Rule = (): MethodDecorator => (source === 'a decorator' ? Authorize('admin') : () => undefined);
    const options: AopModuleOptions = source === 'a decorator' ? {} : adminsOnly('Ledger.list');
    const SETTINGS = { pageSize: 20 };

    @Injectable()
    class Books {
      readonly listeners: Array<() => Promise<string>> = [];
    }

    function baseClass() {
      class Base {
        @Rule()
        async list() {
          return 'rows';
        }
      }
      return Base;
    }

    async function expectUnowned(call: () => Promise<unknown>) {
      if (source === 'a pointcut') await expectOpen(call);
      else await expect(as('admin', call)).rejects.toThrow('no AopModule owns this instance');
    }

    describe.each([
      ['default', Scope.DEFAULT],
      ['request', Scope.REQUEST],
      ['transient', Scope.TRANSIENT],
    ])('in %s scope', (__, scope) => {
      test.each(['keeps', 'does not keep'])(
        'protects a listener of a class that %s its dependency',
        async (kind) => {
          @Injectable({ scope })
          class Ledger extends baseClass() {
            constructor(@Inject(forwardRef(() => Books)) books: Books) {
              super();
              if (kind === 'keeps') Object.assign(this, { books });
              books.listeners.push(() => this.list());
            }
          }
          const app = await start({ imports: [aop(options)], providers: [Ledger, Books] });
          await app.resolve(Ledger);
          await app.resolve(Ledger);
          expect(app.get(Books).listeners).toHaveLength(scope === Scope.DEFAULT ? 1 : 2);
          for (const listener of app.get(Books).listeners) await expectProtected(listener);
        },
      );

      test('treats a call in the constructor alike for every instance', async () => {
        const calls: Array<Promise<unknown>> = [];
        @Injectable({ scope })
        class Ledger extends baseClass() {
          constructor(@Inject(forwardRef(() => Books)) readonly books: Books) {
            super();
            calls.push(this.list().catch(({ message }) => message));
          }
        }
        const app = await start({ imports: [aop(options)], providers: [Ledger, Books] });
        await app.resolve(Ledger);
        await app.resolve(Ledger);
        for (const call of calls)
          expect(await call).toMatch(source === 'a pointcut' ? 'rows' : 'no AopModule owns');
      });
    });

    test('protects the closures of two request-scoped providers that need each other', async () => {
      @Injectable()
      class Ledger extends baseClass() {
        readonly later = () => this.list();
        constructor(
          @Inject(forwardRef(() => Journal)) readonly journal: object,
          @Inject(REQUEST) readonly request: object,
        ) {
          super();
        }
      }
      @Injectable({ scope: Scope.REQUEST })
      class Journal {
        constructor(@Inject(forwardRef(() => Ledger)) readonly ledger: object) {}
      }
      const app = await start({ imports: [aop(options)], providers: [Ledger, Journal] });
      for (const id of [1, 2]) {
        const context = ContextIdFactory.create();
        app.registerRequestByContextId({ id }, context);
        await expectProtected((await app.resolve(Ledger, context)).later);
      }
    });

    test('leaves alone an object made with new, whatever it shares with the provider', async () => {
      @Injectable()
      class Ledger extends baseClass() {
        readonly settings = SETTINGS;
        readonly later = () => this.list();
        constructor(@Inject(forwardRef(() => Books)) readonly books: object) {
          super();
        }
      }
      const app = await start({ imports: [aop(options)], providers: [Ledger, Books] });
      await expectUnowned(new Ledger({}).later);
      await expectUnowned(new Ledger(app.get(Books)).later);
      await expectProtected(app.get(Ledger).later);
    });

    test('keeps a listener with its own app, where two apps share a constant', async () => {
      @Injectable()
      class Ledger extends baseClass() {
        readonly settings = SETTINGS;
        constructor(@Inject(forwardRef(() => Books)) readonly books: Books) {
          super();
          books.listeners.push(() => this.list());
        }
      }
      const providers = [Ledger, Books];
      const first = await start({ imports: [aop(options)], providers });
      const pointcuts = [{ select: 'Ledger.list', use: [Authorize('owner')] }];
      await start({ imports: [aop({ pointcuts })], providers });
      await expectProtected(first.get(Books).listeners[0]!);
    });
  });
});

describe("a token's pointcut is met by a rule of the provided class", () => {
  const when = () => true;
  const presets = { staff: { authorize: { roles: ['admin'] } }, anyone: { authorize: {} } };

  function startWith(ofToken: ReturnType<typeof Authorize>, ofClass: ReturnType<typeof Authorize>) {
    @ofClass
    class SqlLedger {
      async list() {
        return 'rows';
      }
    }
    return start({
      imports: [MODULES.forRoot({ presets, pointcuts: [{ select: 'Ledger.*', use: [ofToken] }] })],
      providers: [{ provide: 'Ledger', useClass: SqlLedger }],
    });
  }

  test.each([
    ['in the long form', Authorize('admin'), Authorize({ roles: ['admin'] })],
    ['from a preset', Authorize('admin'), Authorize({ preset: 'staff' })],
    ['that spells out its preset', Authorize({ preset: 'staff' }), Authorize('admin')],
    ['that has `only`', Authorize('admin'), Authorize({ roles: ['admin'], only: ['list'] })],
    ['with the same function', Authorize({ preset: 'staff', when }), Authorize({ when, roles: ['admin'] })],
  ])('%s', async (_, ofToken, ofClass) => {
    const app = await startWith(ofToken, ofClass);
    await expectProtected(() => app.get('Ledger').list());
  });

  test.each([
    ['from a weaker preset', Authorize({ preset: 'staff' }), Authorize({ preset: 'anyone' })],
    ['with another function', Authorize({ when: () => false }), Authorize({ when })],
  ])('but not by one %s', async (_, ofToken, ofClass) => {
    await expect(startWith(ofToken, ofClass)).rejects.toThrow('Select SqlLedger too');
  });
});
