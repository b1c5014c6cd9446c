import type { InjectionToken } from '@nestjs/common';
import type { Observable } from 'rxjs';
import { z } from 'zod';
import { functionSchema, optionsObject } from '../../options/check-options.js';
import { tokenSchema } from '../../options/token.js';
import { methodsSchema, type ProxyMethods } from '../proxy.options.js';

/** The part of `ClientProxy` that `remoteProvider` uses. */
export interface RemoteClient {
  send(pattern: unknown, data: unknown): Observable<unknown>;
}

/** The options of `remoteProvider`. */
export interface RemoteProviderOptions<Service> {
  /** The token of a `ClientProxy`, as in `ClientsModule.register`, or the client itself. */
  client: InjectionToken | RemoteClient;
  /** A prefix, which gives `'prefix.method'`, or a function of the method's name. Default: the token's name. */
  pattern?: string | ((method: string) => string | number | object);
  /** Builds the message's data. Default: the list of arguments. */
  payload?: (args: unknown[], method: string) => unknown;
  /** The methods that cannot be found on the token at run time. */
  methods?: ProxyMethods<Service>;
}

export function isClient(value: unknown): value is RemoteClient {
  return typeof value === 'object' && typeof (value as RemoteClient | null)?.send === 'function';
}

export const remoteOptionsSchema = z.lazy(() =>
  optionsObject({
    client: z.union([tokenSchema, z.custom<RemoteClient>(isClient)], 'expected a ClientProxy or its token'),
    pattern: z
      .union(
        [z.string().min(1), functionSchema<(method: string) => unknown>()],
        'expected a prefix or a function',
      )
      .optional(),
    payload: functionSchema<(args: unknown[], method: string) => unknown>().optional(),
    methods: methodsSchema,
  }),
);
