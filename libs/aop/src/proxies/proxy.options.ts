import type { Observable } from 'rxjs';
import { z } from 'zod';
import { tokenSchema } from '../options/token.js';
import { CALL_SHAPES, type CallShape } from '../shapes/shape.js';

type MethodName<Service> = unknown extends Service
  ? string
  : {
      [Key in keyof Service]-?: NonNullable<Service[Key]> extends (...args: never[]) => unknown ? Key : never;
    }[keyof Service] &
      string;

/** The methods of a token that has none at run time: a list of names, or each name with its shape. */
export type ProxyMethods<Service> =
  ReadonlyArray<MethodName<Service>> | { readonly [Name in MethodName<Service>]?: CallShape };

/**
 * The type of a remote proxy, or of a lazy one with an async factory: every method returns a promise, except for
 * streams.
 */
export type Promised<Service> = {
  [
    Key in keyof Service as Service[Key] extends (...args: never[]) => unknown ? Key : never
  ]: Service[Key] extends (...args: infer Args) => infer Result
    ? (
        ...args: Args
      ) => Result extends Observable<unknown> | AsyncIterable<unknown> ? Result : Promise<Awaited<Result>>
    : never;
};

export const injectSchema = z.array(
  z.union(
    [tokenSchema, z.object({ token: tokenSchema, optional: z.boolean() })],
    "expected a provider's class or token",
  ),
);

const nameSchema = z.string().min(1);

export const methodsSchema = z
  .union(
    [z.array(nameSchema), z.record(nameSchema, z.enum(CALL_SHAPES))],
    "expected a list of method names, or an object that gives each 'value', 'promise', 'observable' or 'iterable'",
  )
  .default([]);

export type CheckedMethods = z.output<typeof methodsSchema>;
