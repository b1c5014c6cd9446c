import { z } from 'zod';
import {
  countSchema,
  nameSchema,
  optionsObject,
  positiveTimerSchema,
  type Duration,
} from '../../toolkit/index.js';

/** The options of `@Bulkhead`. */
export interface BulkheadOptions<Text extends string = never> {
  /** How many calls may run at once. */
  concurrency: number;
  /** How many more calls may wait for a free slot, in order of arrival. Default: `0`. */
  queue?: number;
  /** How long a call may wait in the queue. Default: none. */
  maxWait?: Duration<Text>;
  /** Methods with the same name share the slots and the queue. */
  name?: string;
}

export const bulkheadOptionsSchema = z.lazy(() =>
  optionsObject({
    concurrency: countSchema(1),
    queue: countSchema(0).default(0),
    maxWait: positiveTimerSchema.optional(),
    name: nameSchema.optional(),
  }).refine(({ queue, maxWait }) => maxWait === undefined || queue > 0, {
    path: ['maxWait'],
    error: 'it has no effect without a queue. Set queue too',
  }),
);

export type CheckedBulkheadOptions = z.output<typeof bulkheadOptionsSchema>;
