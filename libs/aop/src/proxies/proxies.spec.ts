import { jest } from '@jest/globals';
import {
  Controller,
  Inject,
  Injectable,
  Module,
  Optional,
  Scope,
  type INestMicroservice,
} from '@nestjs/common';
import { ContextIdFactory, NestFactory } from '@nestjs/core';
import { ClientsModule, MessagePattern, RpcException, Transport } from '@nestjs/microservices';
import {
  Aspect,
  Authorize,
  createAspectDecorator,
  createProxy,
  Decorated,
  decorateProvider,
  Log,
  remoteProvider,
  runWithContext,
  UnauthenticatedError,
  type Advice,
  type Promised,
  type RemoteProviderOptions,
} from 'nestjs-weft';
import { lastValueFrom, NEVER, range, toArray, type Observable } from 'rxjs';
import { boot, collect } from '../../../../test/support/app.js';
import { freePort } from '../../../../test/support/network.js';

const Marked = createAspectDecorator('marked');
@Aspect(Marked)
class MarkedAspect {
  advise(): Advice {
    return (call, next) => {
      const result = next(call);
      return result instanceof Promise ? result.then((value) => `*${value}`) : `*${String(result)}`;
    };
  }
}
const marking = (select: string) => ({ pointcuts: [{ select, use: [Marked()] }] });

describe('decorateProvider', () => {
  let hooks: string[];
  beforeEach(() => void (hooks = []));

  abstract class Greeter {
    abstract readonly language: string;
    abstract greet(name: string): string;
    abstract self(): object;
  }
  @Injectable()
  class Plain extends Greeter {
    #word = 'hi';
    readonly language = 'en';
    greet(name: string) {
      return `${this.#word} ${name}`;
    }
    self() {
      return this;
    }
    @Authorize()
    secret() {}
    onModuleInit() {
      hooks.push('Plain');
    }
  }
  @Injectable()
  class Loud {
    constructor(
      @Decorated() private readonly inner: Greeter,
      @Optional() @Inject('mark') private readonly mark = '!',
    ) {}
    greet(name: string) {
      return `${this.inner.greet(name)}${this.mark}`;
    }
    onModuleInit() {
      hooks.push('Loud');
    }
  }
  @Injectable()
  class Quoted {
    @Decorated() private readonly inner!: Greeter;
    greet(name: string) {
      return `<${this.inner.greet(name)} ${this.inner.language}>`;
    }
  }
  const sources = {
    useClass: () => ({ useClass: Plain }),
    useFactory: () => ({ useFactory: async () => new Plain() }),
    useValue: () => ({ useValue: new Plain() }),
    useExisting: () => ({ useExisting: Plain }),
  };
  const providersFor = (source: keyof typeof sources) => [
    MarkedAspect,
    ...(source === 'useExisting' ? [Plain] : []),
    ...decorateProvider(Greeter, { ...sources[source](), with: [Quoted, Loud] }),
  ];

  describe.each(Object.keys(sources) as Array<keyof typeof sources>)('around %s', (source) => {
    it('wraps outermost first, passes the rest on, and gives each instance its hooks once', async () => {
      const greeter = (await boot(providersFor(source))).get(Greeter);
      expect(greeter).toBeInstanceOf(Greeter);
      expect([greeter.greet('Ann'), greeter.language]).toEqual(['<hi Ann! en>', 'en']);
      expect(() => (greeter as Plain).secret()).toThrow(UnauthenticatedError);
      expect(hooks.toSorted()).toEqual(['Loud', 'Plain']);
    });

    it.each(['*.greet', 'Greeter.greet', 'Plain.greet'])('takes the pointcut %s once', async (select) => {
      const greeter = (await boot(providersFor(source), marking(select))).get(Greeter);
      expect(greeter.greet('Ann').match(/\*/g)).toHaveLength(1);
    });
  });

  it('uses one decorator class for two tokens, and twice for one', async () => {
    const app = await boot([
      { provide: 'mark', useValue: '?' },
      ...decorateProvider(Plain, { useClass: Plain, with: [Loud, Loud] }),
      ...decorateProvider('other', { useValue: { greet: () => 'yo' }, with: [Loud] }),
    ]);
    expect([app.get(Plain).greet('Ann'), app.get<Greeter>('other').greet('')]).toEqual(['hi Ann??', 'yo?']);
  });

  it('leaves out a decorator whose condition fails', async () => {
    const app = await boot([
      { provide: 'quote', useValue: false },
      ...decorateProvider(Greeter, {
        useClass: Plain,
        with: [
          { useClass: Loud, when: () => true },
          { useClass: Quoted, inject: ['quote'], when: (quote: boolean) => quote },
          { useClass: Loud, when: false },
        ],
      }),
    ]);
    expect(app.get(Greeter).greet('Ann')).toBe('hi Ann!');
    expect(hooks.toSorted()).toEqual(['Loud', 'Plain']);
  });

  it('keeps request scope', async () => {
    const providers = decorateProvider(Greeter, {
      useFactory: () => new Plain(),
      scope: Scope.REQUEST,
      with: [Loud],
    });
    const app = await boot([MarkedAspect, ...providers], marking('*.greet'));
    const [one, two] = [ContextIdFactory.create(), ContextIdFactory.create()];
    const greeters = await Promise.all([one, one, two].map((id) => app.resolve(Greeter, id)));
    expect(new Set(greeters.map((greeter) => greeter.self())).size).toBe(2);
    expect(greeters[2]!.greet('Ann')).toBe('*hi Ann!');
  });

  it('keeps transient scope', async () => {
    @Injectable({ scope: Scope.TRANSIENT })
    class Fresh extends Plain {}
    const consumer = () => {
      @Injectable()
      class Consumer {
        constructor(readonly greeter: Greeter) {}
      }
      return Consumer;
    };
    const consumers = [consumer(), consumer()];
    const app = await boot([
      ...consumers,
      ...decorateProvider(Greeter, { useClass: Fresh, with: [Quoted, Loud] }),
    ]);
    const [one, two] = consumers.map((each) => app.get(each).greeter);
    expect(one!.self()).not.toBe(two!.self());
    expect(one!.greet('Ann')).toBe('<hi Ann! en>');
  });

  it.each<[object, RegExp]>([
    [{ with: [Loud] }, /exactly one of/],
    [{ useClass: Plain, with: [undefined] }, /import cycle/],
    [{ useClass: Plain, with: [Plain] }, /@Decorated\(\) inner/],
    [{ useExisting: Greeter, with: [Loud] }, /its own token/],
    [{ useClass: Plain, with: [{ useClass: Loud, when: () => 'yes' }] }, /true or false/],
  ])('refuses %p', (options, message) => {
    expect(() => decorateProvider(Greeter, options as never)).toThrow(message);
  });
});

describe('remoteProvider', () => {
  abstract class Calculator {
    abstract add(a: number, b: number): number;
    abstract nothing(): void;
    abstract fail(): never;
    abstract hang(): never;
    abstract count(to: number): Observable<number>;
    abstract scan(to: number): AsyncIterable<number>;
  }
  @Controller()
  class Server {
    @MessagePattern('Calculator.add')
    add([a, b]: [number, number]) {
      return a + b;
    }
    @MessagePattern({ cmd: 'add' })
    addNamed({ a, b }: { a: number; b: number }) {
      return a + b + 100;
    }
    @MessagePattern('Calculator.nothing')
    nothing() {}
    @MessagePattern('Calculator.fail')
    fail() {
      throw new RpcException({ code: 'E_FAIL' });
    }
    @MessagePattern('Calculator.hang')
    hang() {
      return NEVER;
    }
    @MessagePattern('streams.count')
    count([to]: [number]) {
      return range(1, to);
    }
  }
  @Module({ controllers: [Server] })
  class ServerModule {}

  let server: INestMicroservice;
  let address: { transport: Transport.TCP; options: { host: string; port: number } };
  beforeAll(async () => {
    address = { transport: Transport.TCP, options: { host: '127.0.0.1', port: await freePort() } };
    server = await NestFactory.createMicroservice(ServerModule, { ...address, logger: false });
    await server.listen();
  });
  afterAll(() => server.close());

  async function connect(options: Partial<RemoteProviderOptions<Calculator>> = {}, aop = {}) {
    const providers = remoteProvider(Calculator, {
      client: 'math',
      methods: ['add', 'nothing', 'fail', 'hang'],
      ...options,
    });
    const imports = [ClientsModule.register([{ name: 'math', ...address }])];
    return (await boot({ imports, providers: [MarkedAspect, ...providers] }, aop)).get<Promised<Calculator>>(
      Calculator as never,
    );
  }

  it('turns calls into messages over TCP, and replies into promises', async () => {
    const calculator = await connect();
    expect(calculator).toBeInstanceOf(Calculator);
    expect(await Promise.all([calculator.add(1, 2), calculator.nothing()])).toEqual([3, undefined]);
    await expect(calculator.fail()).rejects.toEqual({ code: 'E_FAIL' });
  });

  it("speaks an existing service's patterns and payloads, and takes pointcuts", async () => {
    const options = { pattern: (cmd: string) => ({ cmd }), payload: ([a, b]: unknown[]) => ({ a, b }) };
    expect(await (await connect(options, marking('Calculator.*'))).add(1, 2)).toBe('*103');
  });

  it('streams the replies of a method with such a shape', async () => {
    const calculator = await connect({ pattern: 'streams', methods: { count: 'observable' } });
    expect(await lastValueFrom(calculator.count(3).pipe(toArray()))).toEqual([1, 2, 3]);
    const scanner = await connect({ pattern: () => 'streams.count', methods: { scan: 'iterable' } });
    expect(await collect(scanner.scan(3))).toEqual([1, 2, 3]);
  });

  it('bounds the replies that nobody has read', async () => {
    const calculator = await connect({
      client: { send: () => range(20_000) },
      methods: { scan: 'iterable' },
    });
    await expect(collect(calculator.scan(0))).rejects.toThrow(/Calculator\.scan has 10000 unread/);
  });

  it('stops waiting when the call is aborted, and sends nothing for one that already is', async () => {
    const controller = new AbortController();
    const send = jest.fn(() => NEVER);
    const [real, mocked] = [await connect(), await connect({ client: { send } })];
    const hanging = runWithContext({ signal: controller.signal }, () => real.hang());
    await real.add(1, 1);
    controller.abort('enough');
    await expect(hanging).rejects.toBe('enough');
    await expect(runWithContext({ signal: controller.signal }, () => mocked.hang())).rejects.toBe('enough');
    expect(send).not.toHaveBeenCalled();
  });

  it('stops the boot for a client that is none', async () => {
    const providers = remoteProvider(Calculator, { client: 'math', methods: ['add'] });
    await expect(boot([{ provide: 'math', useValue: {} }, ...providers])).rejects.toThrow(/math has no send/);
  });
});

describe('createProxy', () => {
  class Counter extends Map<string, number> {
    #total = 0;
    label = 'clicks';
    add(amount: number) {
      return (this.#total += amount);
    }
    async fail(error: Error) {
      throw error;
    }
  }

  it('runs advice and hooks around a target, first outermost, and leaves the target as it is', async () => {
    const [target, failure, threw] = [new Counter(), new Error('no'), jest.fn()];
    const double: Advice = (call, next) =>
      next(
        Object.assign(call, { args: call.args.map((each) => (typeof each === 'number' ? each * 2 : each)) }),
      );
    const seen: unknown[] = [];
    const proxy = createProxy(target, double, {
      before: ({ joinPoint, args }) => seen.push(joinPoint.label, ...args),
      threw,
    });
    expect(proxy).toBeInstanceOf(Counter);
    expect([proxy.add(2), target.add(1), seen]).toEqual([4, 5, ['Counter.add', 4]]);
    await expect(proxy.fail(failure)).rejects.toBe(failure);
    expect(threw).toHaveBeenCalledWith(expect.anything(), failure);
    expect(proxy.set('a', 1)).toBe(proxy);
    proxy.label = 'taps';
    expect([target.label, proxy.size, [...proxy]]).toEqual(['taps', 1, [['a', 2]]]);
  });

  it('wraps a frozen object literal', () => {
    expect(createProxy(Object.freeze({ one: () => 1 }), (call, next) => Number(next(call)) + 1).one()).toBe(
      2,
    );
  });

  it('answers from advice alone without a target, and can be awaited and provided', async () => {
    const api = createProxy<{ find(id: number): string }>(
      undefined,
      (call) => `${call.joinPoint.methodName} ${String(call.args[0])}`,
    );
    const app = await boot([{ provide: 'api', useFactory: async () => api }]);
    expect(app.get<typeof api>('api').find(7)).toBe('find 7');
    expect(() => createProxy<typeof api>(undefined).find(1)).toThrow(/find\(\).*no target/);
  });

  it('refuses what is no advice or no target', () => {
    expect(() => createProxy({}, Log() as never)).toThrow(/pointcut/);
    expect(() => createProxy(null as never)).toThrow(/got null/);
  });
});
