import { z } from 'zod';
import { functionSchema, optionsObject, type ArgumentsOf } from '../../toolkit/index.js';

/** The name of a method of the same class, or a function. Either gets the error and then the call's arguments. */
export type FallbackHandler<Member = unknown> = string | Callback<ArgumentsOf<Member>>;

// Declared as a method, so that a handler may name a narrower type of error.
type Callback<Args extends unknown[]> = { handle(error: Error, ...args: Args): unknown }['handle'];

/** The options of `@Fallback`. */
export interface FallbackOptions<Member = unknown> {
  /** Returns the result for a failed call. */
  handler: FallbackHandler<Member>;
  /**
   * Which errors to handle.
   * Default: all except refusals, such as the app's own `ForbiddenException`. A denial by `@Authorize` and an abort by
   * the caller are never handled.
   */
  when?(error: Error): boolean;
}

export type Handler = (this: object, error: unknown, ...args: unknown[]) => unknown;

export const fallbackOptionsSchema = z.lazy(() =>
  optionsObject({
    handler: z.custom<string | Handler>(
      (handler) => typeof handler === 'string' || typeof handler === 'function',
      "expected a method's name, or a function such as () => []",
    ),
    when: functionSchema<(error: unknown) => unknown>().optional(),
  }),
);

export type CheckedFallbackOptions = z.output<typeof fallbackOptionsSchema>;
