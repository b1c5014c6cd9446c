import type { IncomingMessage } from 'node:http';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { frames } from '../frame.js';
import type { ContextOptions } from './context.options.js';
import { currentRequest, RequestCaller } from './request-caller.js';

interface HttpRequest {
  user?: unknown;
  raw?: HttpRequest;
}

type Step = (request: HttpRequest, response: unknown, next: () => void) => void;

interface FastifyInstance {
  use?: unknown;
  addHook(name: 'onRequest' | 'preHandler', hook: Step): void;
}

interface ExpressInstance {
  router?: { stack?: Array<{ route?: unknown; handle: Step }> };
}

class HttpCaller extends RequestCaller {
  #request: HttpRequest;

  constructor(readers: ContextOptions, request: HttpRequest) {
    super(readers, 'http');
    this.#request = request;
  }

  /** Fastify's middleware gets Node's request. Guards get Fastify's own, which wraps it. */
  follow(request: HttpRequest): void {
    this.#request = request;
  }

  protected get request(): unknown {
    return this.#request;
  }

  protected get user(): unknown {
    return this.#request.user ?? this.#request.raw?.user;
  }
}

/**
 * Opens the context of each HTTP request straight on the adapter. It enters again just before the route, because a
 * middleware that calls back from a pool or a queue continues in no context, or in that of another request.
 */
export class HttpContext {
  private readonly key = Symbol('nestjs-weft:caller');
  private readonly hooked = new WeakSet<object>();

  constructor(private readonly readers: ContextOptions) {}

  /** For when the adapter exists, so that `app.use()` middleware runs in the context. */
  openFirst(adapter: AbstractHttpAdapter): void {
    // A testing module's Fastify takes no middleware before `init()`.
    if (!isFastify(adapter) || adapter.getInstance<FastifyInstance>().use) this.hook(adapter);
  }

  /** For when the body parsers are in place, and the modules' middleware is not yet. */
  openBeforeMiddleware(adapter: AbstractHttpAdapter): void {
    if (isFastify(adapter) && this.hooked.has(adapter)) return;
    this.hook(adapter);
  }

  /** For when the routes are in place. */
  openBeforeRoutes(adapter: AbstractHttpAdapter): void {
    if (isFastify(adapter)) {
      adapter.getInstance<FastifyInstance>().addHook('preHandler', this.enterFastify);
      return;
    }
    for (const layer of adapter.getInstance<ExpressInstance | undefined>()?.router?.stack ?? []) {
      if (layer.route === undefined) continue;
      const { handle } = layer;
      layer.handle = (request, response, next) =>
        this.enter(this.callerOf(request), () => handle(request, response, next));
    }
  }

  private hook(adapter: AbstractHttpAdapter): void {
    this.hooked.add(adapter);
    const weftContext: Step = (request, _response, next) => this.enter(this.callerOf(request), next);
    adapter.use(weftContext);
    if (isFastify(adapter)) adapter.getInstance<FastifyInstance>().addHook('onRequest', this.enterFastify);
  }

  private readonly enterFastify: Step = (request, _reply, done) => {
    const caller = this.callerOf(request.raw!);
    caller.follow(request);
    this.enter(caller, done);
  };

  private callerOf(request: HttpRequest | IncomingMessage): HttpCaller {
    const holder = request as Record<symbol, HttpCaller | undefined>;
    return (holder[this.key] ??= new HttpCaller(this.readers, request as HttpRequest));
  }

  // A middleware's own `runWithContext(…, next)` still belongs to the request, and stays.
  private enter(caller: HttpCaller, next: () => void): void {
    return currentRequest() === caller ? next() : frames.run(caller.frame, next);
  }
}

function isFastify(adapter: AbstractHttpAdapter): boolean {
  return adapter.getType() === 'fastify';
}
