import { inspect } from 'node:util';
import type { z } from 'zod';

/** Checks an argument of a statistics function. A wrong number must not become a confident answer. */
export function checkArgument<Checked>(schema: z.ZodType<Checked>, value: unknown, what: string): Checked {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const { path, message } = result.error.issues[0]!;
  const found = path.reduce((parent, key) => (parent as Record<PropertyKey, unknown>)?.[key], value);
  const shown = inspect(found, { depth: 1, maxArrayLength: 5, maxStringLength: 50, breakLength: Infinity });
  throw new RangeError(`${[what, ...path.map(String)].join('.')} is ${shown}: ${message}`);
}
