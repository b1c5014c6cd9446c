import type { FallbackHandler } from 'nestjs-weft';
import { optionsObject } from 'nestjs-weft/toolkit';
import { z } from 'zod';

/** The options of `@FeatureGate`. It needs `all` or `any`. With both, both must hold. */
export interface FeatureGateOptions<Member = unknown> {
  /** All of these flags must be on for the caller. */
  all?: readonly string[];
  /** At least one of these flags must be on for the caller. */
  any?: readonly string[];
  /** Returns a result instead of the 404: a method's name, or a function. Either gets the error and then the arguments. */
  otherwise?: FallbackHandler<Member>;
}

export type Otherwise = (this: object, error: unknown, ...args: unknown[]) => unknown;

const flagsSchema = z
  .array(z.string("expected a flag's name").min(1), "expected a list of flags, such as ['beta']")
  .min(1, 'expected at least one flag');

// A list that is written but `undefined`, as after an import cycle, must not pass as no condition.
export const featureGateOptionsSchema = optionsObject({
  all: flagsSchema.exactOptional(),
  any: flagsSchema.exactOptional(),
  otherwise: z
    .custom<string | Otherwise>(
      (handler) => typeof handler === 'string' || typeof handler === 'function',
      "expected a method's name, or a function such as () => []",
    )
    .optional(),
}).refine(
  ({ all, any }) => all !== undefined || any !== undefined,
  "name a flag: @FeatureGate('beta'), or @FeatureGate({ all, any })",
);

export type CheckedFeatureGateOptions = z.output<typeof featureGateOptionsSchema>;
