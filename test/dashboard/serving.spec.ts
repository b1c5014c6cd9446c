import { Controller, Get, HttpException, Injectable, Module, VersioningType } from '@nestjs/common';
import type { ExecutionContext, MiddlewareConsumer } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { Experiment } from 'nestjs-weft/experiments';
import { map } from 'rxjs';
import { serve, Shop, SignIn, type Setup } from './app.js';

const VIEWS = ['session', 'overview', 'experiment', 'results', 'history', 'versions', 'runtime', 'methods'];
const CHANGES = ['transition', 'version', 'rollback', 'approve', 'kill', 'revive'];

function linksOf(page: { url: string; text: string }) {
  return [...page.text.matchAll(/(?:src|href)="([^"]+)"/g)].map(([, link]) => new URL(link!, page.url));
}

describe.each([
  ['Express', ExpressAdapter],
  ['Fastify', FastifyAdapter],
])('the dashboard on %s', (_name, Adapter) => {
  async function start(setup: Setup = {}) {
    const served = await serve({ adapter: new Adapter(), ...setup });
    async function get(path: string | URL, role?: string, init: RequestInit = {}) {
      const headers = { ...(role && { authorization: `Bearer ${role}` }), ...(init.headers as object) };
      const response = await fetch(new URL(path, served.origin), { ...init, headers, redirect: 'manual' });
      const { status, url } = response;
      return { status, url, headers: response.headers, text: await response.text() };
    }
    const post = (path: string, role?: string, headers = {}, body = '{}') =>
      get(path, role, { method: 'POST', body, headers: { 'content-type': 'application/json', ...headers } });
    /** The statuses of a page, and of each file that it names. */
    async function load(path: string, role?: string) {
      const page = await get(path, role);
      const files = await Promise.all(linksOf(page).map((link) => get(link, role)));
      return [page, ...files].map(({ status }) => status);
    }
    return { ...served, get, post, load };
  }

  test('is at /weft, with or without a slash, beside a global prefix and versioning', async () => {
    const { load, get } = await start({
      prepare: (app) =>
        app.setGlobalPrefix('v').enableVersioning({ type: VersioningType.URI, defaultVersion: '1' }),
    });
    for (const path of ['/weft', '/weft/', '/weft?from=a/', '/weft/?a']) {
      expect(await load(path, 'viewer')).toEqual([200, 200, 200, 200]);
    }
    for (const path of ['/v/weft', '/weft/other', '/weft/assets/other.js', '/weft/views/constructor']) {
      expect((await get(path, 'viewer')).status).toBe(404);
    }
  });

  test.each([
    { dashboard: '/admin/weft/' },
    { dashboard: 'ops', path: 'ops/api' },
    { dashboard: 'ops/page', path: 'ops' },
    { dashboard: 'ops', path: false as const },
  ])('follows the options %j, and runs the app’s middleware once', async (options) => {
    let runs = 0;
    @Module({})
    class Counting {
      configure(consumer: MiddlewareConsumer) {
        const count = (_request, _response, next) => {
          runs++;
          next();
        };
        consumer.apply(count).forRoutes('{*all}');
      }
    }
    const { load, get } = await start({
      options,
      imports: [Counting],
      prepare: (app) => app.setGlobalPrefix('v'),
    });
    const base = `/${options.dashboard.replace(/^\/|\/$/g, '')}`;
    expect((await get(`${base}/views/overview`, 'viewer')).text).toContain('pricing');
    expect(runs).toBe(1);
    expect([await load(base, 'viewer'), await load(`${base}/`, 'viewer')].flat()).toEqual(Array(8).fill(200));
    expect((await get('/weft', 'viewer')).status).toBe(404);
    if (options.path) expect((await get(`/${options.path}`, 'viewer')).text).toContain('pricing');
  });

  test('is absent with `dashboard: false`, and from the OpenAPI document', async () => {
    const { get } = await start({ options: { dashboard: false } });
    for (const path of ['/weft', '/weft/', '/weft/views/overview', '/views/overview', '/']) {
      expect((await get(path, 'operator')).status).toBe(404);
    }
    const { paths } = SwaggerModule.createDocument((await start()).app, new DocumentBuilder().build());
    expect(Object.keys(paths).filter((path) => !path.startsWith('/api/governance'))).toEqual([]);
  });

  test('gives no data without the read role, and makes no change without the write role', async () => {
    const { get, post, govern } = await start();
    const reads = (role?: string) =>
      Promise.all(VIEWS.map((view) => get(`/weft/views/${view}?name=pricing`, role)));
    const writes = (role?: string) =>
      Promise.all(CHANGES.map((kind) => post(`/weft/changes/${kind}?name=pricing`, role)));
    const statuses = (answers: Array<{ status: number }>) => [
      ...new Set(answers.map(({ status }) => status)),
    ];
    expect(statuses([...(await reads()), ...(await writes())])).toEqual([401]);
    expect(statuses([...(await reads('customer')), ...(await writes('viewer'))])).toEqual([403]);
    expect(statuses(await reads('viewer'))).toEqual([200]);

    const kill = '/weft/changes/kill?name=pricing';
    expect((await post(kill, 'operator', { origin: 'https://other.example' })).status).toBe(403);
    expect((await post(kill, 'operator', { 'content-type': 'text/plain' })).status).toBe(415);
    expect((await post(kill, 'operator', {}, '[]')).status).toBe(400);
    expect((await govern((it) => it.describe('pricing'))).killed.all).toBe(false);
  });

  const refuse = () => {
    throw new HttpException('Who?', 401);
  };
  test.each([
    ['the option’s guard', 401, {}],
    ['no guard', 401, { options: { guards: [] } }],
    ['a global guard', 401, { providers: [Shop, { provide: APP_GUARD, useClass: SignIn }] }],
    [
      'a global guard’s own exception',
      401,
      { prepare: (app) => app.useGlobalGuards({ canActivate: refuse }) },
    ],
    ['a global guard’s no', 403, { prepare: (app) => app.useGlobalGuards({ canActivate: () => false }) }],
  ] as [string, number, Setup][])(
    'after a refusal by %s, the page can still ask for a token',
    async (_, status, setup) => {
      const { load, get } = await start(setup);
      expect(await load('/weft')).toEqual([status, 200, 200, 200]);
      expect(await load('/weft/')).toEqual([status, 200, 200, 200]);
      expect((await get('/weft')).text).not.toContain('pricing');
    },
  );

  test('leaves a guard’s redirect to the app’s own sign-in alone', async () => {
    const canActivate = (context: ExecutionContext) => {
      context.switchToHttp().getResponse().redirect('/login');
      return false;
    };
    const { get } = await start({ options: { guards: [{ canActivate }] } });
    expect((await get('/weft')).headers.get('location')).toBe('/login');
  });

  test('keeps its answers as they are under an interceptor that wraps the app’s', async () => {
    @Controller('hello')
    class Hello {
      @Get()
      hello() {
        return 1;
      }
    }
    const intercept = (_context, next) => next.handle().pipe(map((data) => ({ data })));
    const { get } = await start({
      controllers: [Hello],
      prepare: (app) => app.useGlobalInterceptors({ intercept }),
    });
    expect((await get('/hello')).text).toBe('{"data":1}');
    expect((await get('/weft', 'viewer')).text).toMatch(/^<!doctype html>/);
    expect(JSON.parse((await get('/weft/views/session', 'viewer')).text).actor).toBe('the viewer');
  });

  test('allows only its own files, which carry the licences of their libraries', async () => {
    const { get, origin } = await start();
    const page = await get('/weft', 'viewer');
    const policy = page.headers.get('content-security-policy')!;
    expect(policy).toMatch(/^default-src 'none'.*frame-ancestors 'none'/);
    expect(new Set(policy.split('; ').map((rule) => rule.replace(/^\S+ /, '')))).toEqual(
      new Set(["'none'", "'self'"]),
    );
    expect(page.headers.get('cache-control')).toBe('no-store');
    expect(linksOf(page).map((link) => link.origin)).toEqual([origin, origin, origin]);
    const script = await get(linksOf(page).find(({ pathname }) => pathname.endsWith('.js'))!);
    expect(script.text).toMatch(/preact\s+The MIT License.*uplot\s+The MIT License/s);
  });
});

test('the dashboard and the routes cannot share a path', async () => {
  await expect(serve({ options: { path: 'ops', dashboard: '/ops' } })).rejects.toThrow(
    /dashboard.*another path/s,
  );
});

test('the overview comes in pages, and counts every experiment', async () => {
  const names = Array.from({ length: 30 }, (_, index) => `number-${index + 10}`);
  const providers = names.map((name) => {
    @Injectable()
    class One {
      @Experiment(name, { trials: { other: 'other' } })
      run() {}
      other() {}
    }
    return One;
  });
  const { origin } = await serve({ providers });
  const read = async (query: string): Promise<any> =>
    (await fetch(`${origin}/weft/views/overview?${query}`, { headers: { cookie: 'session=viewer' } })).json();
  const first = await read('');
  const second = await read(`cursor=${first.nextCursor}`);
  expect([...first.experiments, ...second.experiments].map((each) => each.experimentName)).toEqual(names);
  expect([first.experiments.length, second.nextCursor, second.states]).toEqual([
    25,
    undefined,
    { Draft: 30 },
  ]);
});
