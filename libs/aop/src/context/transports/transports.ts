import { Inject, Injectable, type OnModuleInit } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { AOP_OPTIONS } from '../../feature.js';
import type { CheckedContextOptions } from './context.options.js';
import { HttpContext } from './http.context.js';

/** Hooks one app's transports, each at the moment of the boot when it can be. */
@Injectable()
export class Transports implements OnModuleInit {
  private readonly http: HttpContext | undefined;

  constructor(
    @Inject(AOP_OPTIONS) { context }: CheckedContextOptions,
    private readonly host: HttpAdapterHost,
  ) {
    this.http = context && new HttpContext(context);
    if (host.httpAdapter) this.http?.openFirst(host.httpAdapter);
  }

  beforeMiddleware(): void {
    this.http?.openBeforeMiddleware(this.host.httpAdapter);
  }

  onModuleInit(): void {
    if (this.host.httpAdapter) this.http?.openBeforeRoutes(this.host.httpAdapter);
  }
}
