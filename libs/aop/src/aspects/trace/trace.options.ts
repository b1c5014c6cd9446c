import type { Attributes } from '@opentelemetry/api';
import { z } from 'zod';
import { functionSchema, optionsObject, type ArgumentsOf } from '../../toolkit/index.js';

/** The options of `@Trace`. */
export interface TraceOptions<Member = unknown> {
  /** The span's name. Default: `Class.method`. */
  name?: string;
  /** The span's kind. Default `'internal'`. */
  kind?: 'internal' | 'server' | 'client' | 'producer' | 'consumer';
  /** Attributes for the span, not the histogram. A function gets the arguments, and runs only if the span is recording. */
  attributes?: Attributes | ((...args: ArgumentsOf<Member>) => Attributes);
}

const scalarSchema = z.union([z.string(), z.number(), z.boolean()]);

export const traceOptionsSchema = z.lazy(() =>
  optionsObject({
    name: z.string().min(1).optional(),
    kind: z.enum(['internal', 'server', 'client', 'producer', 'consumer']).default('internal'),
    attributes: z
      .union(
        [
          functionSchema<(...args: unknown[]) => Attributes>(),
          z.record(z.string(), z.union([scalarSchema, z.array(scalarSchema)]).optional()),
        ],
        'expected a function, or an object of texts, numbers, booleans and lists of them',
      )
      .optional(),
  }),
);

export type CheckedTraceOptions = z.output<typeof traceOptionsSchema>;
