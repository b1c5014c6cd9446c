import { z } from 'zod';
import { type Synchronous, type UnlessPromise } from '../options/callback-results.js';
import { functionSchema, optionsObject } from '../options/check-options.js';
import type { Principal } from '../context/caller.js';

/** The transport that a call came in on. GraphQL over HTTP is `'http'`, and over a socket `'graphql-ws'`. */
export type Transport = 'http' | 'graphql-ws' | 'ws' | 'rpc';

/** The request that a context reader gets on a microservice: the payload, and the transport's own context. */
export interface RpcRequest<Data = unknown, Context = unknown> {
  /** The payload. Its sender controls all of it. */
  readonly data: Data;
  /** Such as a `TcpContext`, or gRPC's metadata. */
  readonly context: Context;
  /** Returns `data`, as in Nest's `RpcArgumentsHost`. */
  getData(): Data;
  /** Returns `context`, as in Nest's `RpcArgumentsHost`. */
  getContext(): Context;
}

/** The usual fields of an HTTP request. For other fields, or another transport, annotate the reader's parameter. */
export interface ContextRequest {
  /** The headers, with lower-case names. */
  readonly headers: Readonly<Record<string, string | undefined>>;
  /** The route's parameters. */
  readonly params: Readonly<Record<string, string | undefined>>;
  /** The parsed query string. */
  readonly query: Readonly<Record<string, unknown>>;
  /** The user that the guards have set. */
  readonly user?: Readonly<Record<string, unknown>>;
  /** Whatever else the app keeps there. */
  readonly [field: string]: unknown;
}

/**
 * Reads one context value, synchronously, each time it is needed. `request` is the HTTP request, the WebSocket client,
 * the GraphQL context's `req` or an {@link RpcRequest}. Only the app knows which, so the function may declare its own
 * parameter type. The value is checked when it is read.
 */
export type RequestReader<Fact, Then = never> =
  | ((request: ContextRequest, transport: Transport) => Synchronous<Fact | null | undefined, Then>)
  | UnlessPromise<Then, CallableFunction, never>;

/** How the context's values are read from a request. */
export interface ContextOptions<Then = never> {
  /** Default: from `request.user`, and none on a microservice. For a user with other fields, use `principalFrom`. */
  principal?: RequestReader<
    Omit<Principal, 'id' | 'roles' | 'permissions'> & {
      id: string | number;
      roles?: ReadonlyArray<string | number>;
      permissions?: ReadonlyArray<string | number>;
    },
    Then
  >;
  /** Default: none. */
  tenant?: RequestReader<string | number, Then>;
  /** Default: the principal's id. */
  identity?: RequestReader<string | number, Then>;
  /** Default: the principal's roles. */
  groups?: RequestReader<readonly string[], Then>;
  /** Default: none. */
  attributes?: RequestReader<Readonly<Record<string, unknown>>, Then>;
  /** Whether `currentSignal()` aborts when an HTTP or gRPC client disconnects before the response. Default: `false`. */
  abortOnDisconnect?: boolean;
}

export interface ContextModuleOptions<Then = never> {
  /** How a request's context is read, or `false` for no context. Default: `true`, which reads `request.user`. */
  context?: ContextOptions<Then> | boolean;
}

/** The options after checking. */
export interface CheckedContextOptions {
  readonly context: ContextOptions | undefined;
}

const reader = functionSchema<RequestReader<never>>().optional();

export const contextOptionsSchema = z
  .preprocess(
    (value) => (value === false ? undefined : value === true || value === undefined ? {} : value),
    optionsObject({
      principal: reader,
      tenant: reader,
      identity: reader,
      groups: reader,
      attributes: reader,
      abortOnDisconnect: z.boolean().optional(),
    }).optional(),
  )
  .prefault(true);
