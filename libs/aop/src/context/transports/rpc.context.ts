import type { CallHandler, ExecutionContext, NestInterceptor } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { Observable } from 'rxjs';
import { sharedState } from '../../support/shared-state.js';
import type { Registration } from '../../weaving/nest-container.js';
import type { ContextOptions, RpcRequest } from './context.options.js';
import { addEnhancer, handlersOf, METADATA } from './handlers.js';
import { currentRequest, RequestCaller } from './request-caller.js';

type Handle = () => Observable<unknown>;

interface HookRegistry {
  registerPreRequestHook?(hook: (context: ExecutionContext, next: Handle) => Observable<unknown>): void;
}

class MessageCaller extends RequestCaller {
  readonly #args: readonly unknown[];

  constructor(readers: ContextOptions, args: readonly unknown[]) {
    super(readers, 'rpc');
    this.#args = args;
  }

  isFor(args: readonly unknown[]): boolean {
    return args === this.#args;
  }

  protected get request(): RpcRequest {
    const [data, context] = this.#args;
    return { data, context, getData: () => data, getContext: () => context };
  }

  // A payload is whatever its sender wrote.
  protected get user(): undefined {
    return undefined;
  }
}

/** Stands in the handlers' metadata, where each app puts its own behind it. An app without a context gets this one. */
const ContextInterceptor = sharedState(
  'rpc-interceptor',
  () =>
    class ContextInterceptor implements NestInterceptor {
      intercept(_context: ExecutionContext, next: CallHandler): Observable<unknown> {
        return next.handle();
      }
    },
);

/**
 * Opens the context of each message as far out as the app allows. A hybrid app without `inheritAppConfig` sees
 * nothing global, so the handlers get an interceptor of their own as well.
 */
export class RpcContext implements NestInterceptor {
  constructor(
    private readonly config: ApplicationConfig,
    private readonly readers: ContextOptions,
  ) {}

  open(controllers: readonly Registration[]): void {
    const registry = this.config as HookRegistry;
    if (registry.registerPreRequestHook)
      registry.registerPreRequestHook((context, next) => this.around(context, next));
    else this.config.getGlobalInterceptors().unshift(this);

    for (const controller of controllers) {
      const type = controller.type!;
      controller.provideInterceptor(ContextInterceptor, this);
      // On the class it comes before the class's own. Where there are none, its HTTP routes stay free of it.
      const targets = Reflect.hasMetadata(METADATA.interceptors, type)
        ? [type]
        : handlersOf(type, METADATA.messagePattern);
      for (const target of targets) addEnhancer(target, METADATA.interceptors, ContextInterceptor, 'first');
    }
  }

  /** The connected microservices have read the global interceptors by now, and the routes need not pay for ours. */
  spareHttpRoutes(): void {
    const interceptors = this.config.getGlobalInterceptors();
    if (interceptors.includes(this)) interceptors.splice(interceptors.indexOf(this), 1);
  }

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    return context.getType() === 'rpc' ? this.around(context, () => next.handle()) : next.handle();
  }

  private around(context: ExecutionContext, handle: Handle): Observable<unknown> {
    const args = context.getArgs();
    const current = currentRequest();
    if (current instanceof MessageCaller && current.isFor(args)) return handle();
    const caller = new MessageCaller(this.readers, args);
    return new Observable((subscriber) => caller.enter(() => handle().subscribe(subscriber)));
  }
}
