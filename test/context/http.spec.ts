import { once } from 'node:events';
import { Agent, request as httpRequest, type IncomingMessage } from 'node:http';
import { json } from 'node:stream/consumers';
import {
  Body,
  Catch,
  Controller,
  ForbiddenException,
  Get,
  HttpException,
  Inject,
  Injectable,
  Module,
  Post,
  Req,
  Scope,
  UseFilters,
  UseGuards,
  type ArgumentsHost,
  type CallHandler,
  type ExecutionContext,
  type MiddlewareConsumer,
} from '@nestjs/common';
import { APP_FILTER, APP_GUARD, APP_INTERCEPTOR, NestFactory } from '@nestjs/core';
import { JwtService } from '@nestjs/jwt';
import { AuthGuard, PassportModule, PassportStrategy } from '@nestjs/passport';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { ClsModule, ClsService } from 'nestjs-cls';
import {
  AccessDeniedError,
  RateLimitedError,
  AopModule,
  callerMemory,
  currentContext,
  runWithContext,
  type AopModuleOptions,
} from 'nestjs-weft';
import { ExtractJwt, Strategy } from 'passport-jwt';
import { closeLater, compile } from '../support/app.js';
import { caller, gate, HeaderGuard, NAMES, serve, Who, type TestRequest } from './support.js';

const agent = new Agent({ keepAlive: true });
afterAll(() => agent.destroy());

async function call(url: string, user?: unknown, headers: Record<string, string> = {}, body?: object) {
  const request = httpRequest(url, {
    agent,
    method: body ? 'POST' : 'GET',
    headers: {
      ...headers,
      ...(user !== undefined && { 'x-user': JSON.stringify(user) }),
      ...(body && { 'content-type': 'application/json' }),
    },
  }).end(body && JSON.stringify(body));
  const [response] = (await once(request, 'response')) as [IncomingMessage];
  const answer = (await json(response)) as Record<string, unknown>;
  return {
    status: response.statusCode,
    retryAfter: response.headers['retry-after'],
    body: answer,
    reused: request.reusedSocket,
  };
}

@Controller()
class WhoController {
  constructor(private readonly who: Who) {}

  @Get('context') context() {
    return currentContext();
  }
  @Get('seen') seen(@Req() request: TestRequest) {
    return request.seen;
  }
  @Get('open') open() {
    return { open: callerMemory() !== undefined };
  }
  @Post('together') async together(@Body() body: { name: string }) {
    return { sent: body.name, seen: await this.who.together() };
  }
}

const basics = {
  controllers: [WhoController],
  providers: [Who, { provide: APP_GUARD, useClass: HeaderGuard }],
};
const together = async (url: string) =>
  (await Promise.all(NAMES.map((name) => call(`${url}/together`, { id: name }, {}, { name })))).map(
    ({ body }) => body,
  );
const EACH_THEIR_OWN = NAMES.map((name) => ({ sent: name, seen: name }));

function withMiddleware(middleware: (request: TestRequest, response: unknown, next: () => void) => void) {
  @Module({})
  class MiddlewareModule {
    configure(consumer: MiddlewareConsumer) {
      consumer.apply(middleware).forRoutes('{*path}');
    }
  }
  return { ...basics, imports: [MiddlewareModule] };
}

describe.each(['express', 'fastify'] as const)('the context on %s', (platform) => {
  it('keeps concurrent callers apart, and leaves nothing on a kept-alive socket', async () => {
    const { url } = await serve(platform, basics);
    expect(await together(url)).toEqual(EACH_THEIR_OWN);
    expect(await together(url)).toEqual(EACH_THEIR_OWN);
    expect(await call(`${url}/context`)).toEqual({
      status: 200,
      reused: true,
      body: { groups: [], attributes: {} },
    });
  });

  it('covers every route of an app from NestFactory, in and out of a global prefix, and its own middleware', async () => {
    @Module({ ...basics, imports: [AopModule.forRootAsync({ useFactory: async () => ({}) })] })
    class AppModule {}
    const options = { logger: false as const, forceCloseConnections: true };
    const app = closeLater(
      await (platform === 'express'
        ? NestFactory.create(AppModule, options)
        : NestFactory.create(AppModule, new FastifyAdapter(), options)),
    );
    const opened: boolean[] = [];
    app.use((_: unknown, __: unknown, next: () => void) => {
      opened.push(callerMemory() !== undefined);
      next();
    });
    await app.setGlobalPrefix('api', { exclude: ['context'] }).listen(0, '127.0.0.1');
    const url = await app.getUrl();
    expect(await together(`${url}/api`)).toEqual(EACH_THEIR_OWN);
    expect((await call(`${url}/context`, { id: 'ann' })).body.identity).toBe('ann');
    expect(new Set(opened)).toEqual(new Set([true]));
  });

  it('is there for middleware, guards and global interceptors', async () => {
    const seen: string[] = [];
    const metadata = withMiddleware((request, _, next) => {
      request.user = { id: 'early' };
      seen.push(caller());
      next();
    });
    const interceptor = {
      intercept: (_: ExecutionContext, next: CallHandler) => {
        seen.push(caller());
        return next.handle();
      },
    };
    const { url } = await serve(platform, {
      ...metadata,
      providers: [...basics.providers, { provide: APP_INTERCEPTOR, useValue: interceptor }],
    });
    expect((await call(`${url}/seen`, { id: 'late' })).body).toEqual({ guard: 'late' });
    expect((await call(`${url}/seen`)).body).toEqual({ guard: 'early' });
    expect(seen).toEqual(['early', 'late', 'early', 'early']);
  });

  it('gives each request its own caller after a middleware that calls back from another request', async () => {
    const hold = gate(NAMES.length);
    const { url } = await serve(
      platform,
      withMiddleware((_, __, next) => hold(next)),
    );
    expect(await together(url)).toEqual(EACH_THEIR_OWN);
  });

  it('keeps what a middleware adds with runWithContext', async () => {
    const { url } = await serve(
      platform,
      withMiddleware((_, __, next) => runWithContext({ tenant: 'acme' }, next)),
    );
    expect((await call(`${url}/context`, { id: 'ann' })).body).toMatchObject({
      tenant: 'acme',
      identity: 'ann',
    });
  });

  it('lends no request the context in which the app was started', async () => {
    const { url } = await runWithContext({ principal: { id: 'root' }, tenant: 'acme' }, () =>
      serve(platform, basics),
    );
    expect((await call(`${url}/context`)).body).toEqual({ groups: [], attributes: {} });
  });

  it('reads by the options of each app in the process', async () => {
    const context: AopModuleOptions['context'] = {
      principal: (request: TestRequest) => ({ id: 7, roles: [request.headers['x-role']!], plan: 'gold' }),
      tenant: (request: TestRequest) => request.headers['x-tenant'],
      identity: () => 42,
      groups: () => ['beta'],
      attributes: (_, transport) => ({ transport }),
    };
    const apps = [
      await serve(platform, basics, { context }),
      await serve(platform, basics),
      await serve(platform, basics, { context: false }),
    ];
    const answers = await Promise.all(
      apps.map(({ url }) => call(`${url}/context`, { id: 'ann' }, { 'x-role': 'admin', 'x-tenant': 'acme' })),
    );
    expect(answers.map(({ body }) => body)).toEqual([
      {
        principal: { id: '7', roles: ['admin'], plan: 'gold' },
        tenant: 'acme',
        identity: '42',
        groups: ['beta'],
        attributes: { transport: 'http' },
      },
      { principal: { id: 'ann' }, identity: 'ann', groups: [], attributes: {} },
      { groups: [], attributes: {} },
    ]);
    expect((await call(`${apps[2]!.url}/open`)).body).toEqual({ open: false });
  });

  it('works beside passport, nestjs-cls and a request-scoped controller', async () => {
    const secret = crypto.randomUUID();
    @Injectable()
    class JwtStrategy extends PassportStrategy(Strategy) {
      constructor() {
        super({ jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(), secretOrKey: secret });
      }
      validate(payload: object) {
        return payload;
      }
    }
    @Controller({ scope: Scope.REQUEST })
    @UseGuards(AuthGuard('jwt'))
    class Guarded {
      constructor(
        private readonly who: Who,
        @Inject(ClsService) private readonly cls: ClsService,
      ) {}
      @Get() async get() {
        return { seen: await this.who.together(), sent: this.cls.getId() };
      }
    }
    const cls = ClsModule.forRoot({
      middleware: {
        mount: true,
        generateId: true,
        idGenerator: (request: TestRequest) => request.headers['x-id']!,
      },
    });
    const { url } = await serve(platform, {
      imports: [PassportModule.register({}), cls],
      controllers: [Guarded],
      providers: [Who, JwtStrategy],
    });
    const jwt = new JwtService({ secret });
    const answers = await Promise.all(
      NAMES.map((sub) => call(url, undefined, { authorization: `Bearer ${jwt.sign({ sub })}`, 'x-id': sub })),
    );
    expect(answers.map(({ body }) => body)).toEqual(EACH_THEIR_OWN);
  });
});

describe('the principal', () => {
  it('is made of the id, the roles and the permissions of request.user, and an odd shape grants nothing', async () => {
    const { url } = await serve('express', basics);
    const cases: Array<[unknown, unknown]> = [
      [{ id: 0, sub: 'other', passwordHash: 'x' }, { id: '0' }],
      [
        { sub: 'ann', userId: 'other', scope: 'read  write' },
        { id: 'ann', permissions: ['read', 'write'] },
      ],
      [
        { userId: 7, permissions: ['read'], scope: 'write' },
        { id: '7', permissions: ['read'] },
      ],
      [
        { id: 'ann', roles: 'not-admin', permissions: { admin: true } },
        { id: 'ann', roles: [], permissions: [] },
      ],
      [
        { id: 'ann', roles: ['user', ['admin'], { name: 'admin' }, null] },
        { id: 'ann', roles: ['user'] },
      ],
      ...[{ roles: ['admin'] }, { id: '' }, { id: {} }, { id: true }, { id: ['ann'] }, 'ann', true, null].map(
        (user): [unknown, unknown] => [user, undefined],
      ),
    ];
    for (const [user, principal] of cases)
      expect((await call(`${url}/context`, user)).body.principal).toEqual(principal);
  });

  it.each([
    () => {
      throw new Error('no session');
    },
    () => Promise.resolve({ id: 'ann' }),
  ])('is nobody when its reader throws or is async', async (principal) => {
    const { url } = await serve('express', basics, { context: { principal: principal as never } });
    expect((await call(`${url}/context`, { id: 'ann' })).body).toEqual({ groups: [], attributes: {} });
  });

  it.each([
    () => {
      throw new Error('no tenant');
    },
    () => Promise.reject(new Error('late')),
    () => ({ id: 'acme' }),
  ])('never falls into a shared tenant when that reader fails', async (tenant) => {
    const { url } = await serve('express', basics, { context: { tenant: tenant as never } });
    expect((await call(`${url}/context`)).status).toBe(500);
  });

  it('has its options checked at boot', async () => {
    await expect(compile([], { context: { tenat: () => '' } as object })).rejects.toThrow(/tenat.*tenant/);
    await expect(compile([], { context: { tenant: 'x-tenant' as never } })).rejects.toThrow(
      "context.tenant is 'x-tenant': expected a function",
    );
  });
});

describe.each(['express', 'fastify'] as const)('errors on %s', (platform) => {
  function filter(by: string, type: unknown, status?: number, retryAfter?: string) {
    @Catch(...(type ? [type as typeof Error] : []))
    class Filter {
      catch(error: HttpException, host: ArgumentsHost) {
        const response = host.switchToHttp().getResponse();
        if (retryAfter) response.header('Retry-After', retryAfter);
        response.status(status ?? error.getStatus()).send({ by });
      }
    }
    return Filter;
  }

  @Controller()
  class Failing {
    @Get('limited') async limited() {
      throw new RateLimitedError({ retryAfter: 1200 });
    }
    @Get('unknown-wait') unknownWait() {
      throw new RateLimitedError();
    }
    @Get('foreign') foreign() {
      throw Object.assign(new HttpException('Slow down', 429), { retryAfter: 1000 });
    }
    @Get('caught') caught() {
      return this.limited().catch(() => ({ by: 'handler' }));
    }
    @Get('refused') @UseFilters(filter('method', ForbiddenException)) refused() {
      throw new AccessDeniedError();
    }
    @Get('softened') @UseFilters(filter('method', HttpException, 200)) softened() {
      throw new RateLimitedError({ retryAfter: 1 });
    }
    @Get('own-header') @UseFilters(filter('method', HttpException, 429, '60')) ownHeader() {
      throw new RateLimitedError({ retryAfter: 1 });
    }
  }

  @Controller('class')
  @UseFilters(filter('class', undefined))
  class Filtered {
    @Get() get() {
      throw new RateLimitedError({ retryAfter: 1 });
    }
  }

  const controllers = [Failing, Filtered];

  it.each([true, false])(
    'sends Retry-After in whole seconds where the wait is known (context: %s)',
    async (context) => {
      const { url } = await serve(platform, { controllers }, { context });
      expect(await call(`${url}/limited`)).toMatchObject({
        status: 429,
        retryAfter: '2',
        body: { statusCode: 429 },
      });
      expect(await call(`${url}/unknown-wait`)).toMatchObject({ status: 429, retryAfter: undefined });
      expect(await call(`${url}/foreign`)).toMatchObject({ status: 429, retryAfter: undefined });
      expect(await call(`${url}/caught`)).toMatchObject({ status: 200, retryAfter: undefined });
    },
  );

  it('leaves the answer to the filters of the app', async () => {
    const { url } = await serve(platform, {
      controllers,
      providers: [{ provide: APP_FILTER, useClass: filter('global', undefined) }],
    });
    expect(await call(`${url}/limited`)).toMatchObject({
      status: 429,
      retryAfter: '2',
      body: { by: 'global' },
    });
    expect(await call(`${url}/class`)).toMatchObject({ status: 429, retryAfter: '1', body: { by: 'class' } });
    expect(await call(`${url}/refused`)).toMatchObject({ status: 403, body: { by: 'method' } });
    expect(await call(`${url}/softened`)).toMatchObject({ status: 200, retryAfter: undefined });
    expect(await call(`${url}/own-header`)).toMatchObject({ status: 429, retryAfter: '60' });
  });

  it('sends Retry-After for a call that a middleware made', async () => {
    const { url } = await serve(
      platform,
      withMiddleware(() => {
        throw new RateLimitedError({ retryAfter: 3000 });
      }),
    );
    expect(await call(`${url}/context`)).toMatchObject({ status: 429, retryAfter: '3' });
  });
});
