import { z } from 'zod';
import { countSchema, optionsObject, timerSchema, type Duration } from '../../toolkit/index.js';

/** The options of `@Hedge`. */
export interface HedgeOptions<Text extends string = never> {
  /** How long to wait for an attempt before the next one starts in parallel. */
  after: Duration<Text>;
  /** The maximum number of attempts, including the first. At most 100. Default: `2`. */
  attempts?: number;
}

export const hedgeOptionsSchema = z.lazy(() =>
  optionsObject({
    after: timerSchema,
    attempts: countSchema(1, 100).default(2),
  }),
);

export type CheckedHedgeOptions = z.output<typeof hedgeOptionsSchema>;
