// What is worked out once for a class or an instance must hold whenever, and in whatever order, the app meets it.
import { forwardRef, Inject, Injectable, Module, type ModuleMetadata, type Type } from '@nestjs/common';
import { ContextIdFactory, REQUEST } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import {
  Authorize,
  Decorated,
  decorateProvider,
  Log,
  NoPointcuts,
  RateLimit,
  Weaver,
  type AopModuleOptions,
  type Pointcut,
} from 'nestjs-weft';
import { boot, closeLater } from '../support/app.js';
import { adminsOnly, as, expectProtected, MODULES } from '../support/wiring.js';

describe.each(Object.entries(MODULES))('under %s', (_, aop) => {
  async function start(options: AopModuleOptions, metadata: ModuleMetadata) {
    const builder = Test.createTestingModule({ imports: [aop(options)], ...metadata });
    return closeLater(await builder.compile()).init();
  }

  test('an object that a constructor adopts gets the pointcuts', async () => {
    class Ledger {
      async list() {
        return 'rows';
      }
    }
    @Injectable()
    class Books {
      readonly ledger: Ledger;
      constructor(weaver: Weaver) {
        this.ledger = weaver.adopt(new Ledger());
      }
    }
    const app = await start(adminsOnly('Ledger.*'), { providers: [Books] });
    await expectProtected(() => app.get(Books).ledger.list());
  });

  test('a method that its constructor binds gets the pointcuts, beside a decorated one', async () => {
    @Injectable()
    class Ledger {
      constructor() {
        this.list = this.list.bind(this);
      }
      @Log()
      other() {}
      async list() {
        return 'rows';
      }
    }
    const app = await start(adminsOnly('Ledger.list'), { providers: [Ledger] });
    await expectProtected(() => app.get(Ledger).list());
  });

  test('an arrow function that overrides a selected method is protected, beside a decorated one', async () => {
    class Base {
      @Log()
      other() {}
      async list() {
        return 'none';
      }
    }
    @Injectable()
    class Ledger extends Base {
      override list = async () => 'rows';
    }
    const app = await start(adminsOnly('Ledger.list'), { providers: [Ledger] });
    await expectProtected(() => app.get(Ledger).list());
    app.get(Weaver).adopt(app.get(Ledger));
    await expectProtected(() => app.get(Ledger).list());
  });

  // Nest constructs one object, and copies its fields to another. What the constructor made keeps the first as `this`.
  describe.each(['a decorator', 'a pointcut'])('in a provider with forwardRef(), %s protects', (source) => {
    const Rule = (): MethodDecorator => (source === 'a decorator' ? Authorize('admin') : () => undefined);
    const options = source === 'a decorator' ? {} : adminsOnly('Ledger.*');

    async function ledgerInCycle() {
      class Base {
        @Rule()
        async overridden() {
          return 'none';
        }
      }
      @Injectable()
      class Ledger extends Base {
        readonly throughArrow = () => this.list();
        override overridden = async () => 'rows';
        constructor(@Inject(forwardRef(() => Books)) readonly books: object) {
          super();
          this.bound = this.bound.bind(this);
        }
        @Log()
        other() {}
        @Rule()
        async list() {
          return 'rows';
        }
        @Rule()
        async bound() {
          return 'rows';
        }
      }
      @Injectable()
      class Books {
        constructor(@Inject(forwardRef(() => Ledger)) readonly ledger: object) {}
      }
      return (await start(options, { providers: [Ledger, Books] })).get(Ledger);
    }

    test.each(['throughArrow', 'bound', 'overridden'] as const)('%s()', async (key) => {
      await expectProtected((await ledgerInCycle())[key]);
    });
  });
});

test.each(['first', 'last'])(
  'a class keeps its pointcuts where a module with @NoPointcuts lists it too, and comes %s',
  async (place) => {
    @Injectable()
    class Ledger {
      async list() {
        return 'rows';
      }
    }
    @NoPointcuts()
    @Module({ providers: [Ledger] })
    class Hidden {}
    @Module({ providers: [Ledger] })
    class Shown {}
    const imports: Type[] = place === 'first' ? [Hidden, Shown] : [Shown, Hidden];
    const app = await boot({ imports }, adminsOnly('Ledger.*'));
    await expectProtected(() => app.select(Shown).get(Ledger, { strict: true }).list());
  },
);

test('an override keeps the protection of a method that a mixin gave its parent', async () => {
  class Listing {
    @Authorize('admin')
    async list() {
      return 'none';
    }
  }
  class Base {}
  Object.defineProperty(Base.prototype, 'list', Object.getOwnPropertyDescriptor(Listing.prototype, 'list')!);
  @Injectable()
  class Ledger extends Base {
    async list() {
      return 'rows';
    }
  }
  const app = await boot([Ledger]);
  await expectProtected(() => app.get(Ledger).list());
  await expect(new Ledger().list()).rejects.toThrow('no AopModule owns this instance');
});

describe('a pointcut that names a token, and not the class that it provides,', () => {
  function bootWith(...others: Pointcut[]) {
    class SqlLedger {
      async list() {
        return 'rows';
      }
    }
    const pointcuts = [...others, ...adminsOnly('Ledger.*').pointcuts];
    return boot([{ provide: 'Ledger', useClass: SqlLedger }], { pointcuts });
  }

  test('stops the boot where that class has only another rule', async () => {
    await expect(bootWith({ select: '*.*', use: [Authorize()] })).rejects.toThrow('Select SqlLedger too');
  });

  test('is content where that class has an equal rule', async () => {
    const app = await bootWith(...adminsOnly('SqlLedger.*').pointcuts);
    await expectProtected(() => app.get('Ledger').list());
  });
});

test('an object that a constructor returns in place of its own gets its pointcuts', async () => {
  class Ledger {
    async list() {
      return 'rows';
    }
  }
  @Injectable()
  class Books {
    constructor() {
      return new Ledger();
    }
  }
  const app = await boot([Books], adminsOnly('Ledger.*'));
  await expectProtected(() => app.get<Ledger>(Books).list());
});

describe.each([
  ['with', [true, false]],
  ['without', [false, true]],
])('where the first request comes %s a decorator class', (_, order) => {
  class Ledger {
    async list() {
      return 'some rows';
    }
  }
  @Injectable()
  class FullView {
    constructor(@Decorated() readonly inner: Ledger) {}
    async list() {
      return 'rows';
    }
  }

  async function ledgers(options: AopModuleOptions) {
    const when = (request: { full: boolean }) => request.full;
    const layers = [{ useClass: FullView, inject: [REQUEST], when }];
    const app = await boot(decorateProvider(Ledger, { useClass: Ledger, with: layers }), options);
    const made = new Map<boolean, Ledger>();
    for (const full of order) {
      const context = ContextIdFactory.create();
      app.registerRequestByContextId({ full }, context);
      made.set(full, await app.resolve(Ledger, context));
    }
    return { full: made.get(true)!, plain: made.get(false)! };
  }

  test('a pointcut on that class applies to the requests that have it', async () => {
    const { full, plain } = await ledgers(adminsOnly('FullView.*'));
    await expectProtected(() => full.list());
    await expect(as('guest', () => plain.list())).resolves.toBe('some rows');
  });

  test('all requests share a limit with a name, although a pointcut tells them apart', async () => {
    const { full, plain } = await ledgers({
      pointcuts: [
        { select: 'FullView.*', use: [Log()] },
        { select: 'Ledger.*', use: [RateLimit({ name: 'ledger', limit: 1, per: '1h' })] },
      ],
    });
    await full.list();
    await expect(plain.list()).rejects.toMatchObject({ status: 429 });
  });

  test('all requests share the limit of a pointcut that does not tell them apart', async () => {
    const { full, plain } = await ledgers({
      pointcuts: [{ select: '*.*', use: [RateLimit({ limit: 1, per: '1h' })] }],
    });
    await full.list();
    await expect(plain.list()).rejects.toMatchObject({ status: 429 });
  });
});
