import type { z } from 'zod';
import { optionsObject } from '../../options/check-options.js';
import type { Duration } from '../../options/duration.js';
import { positiveTimerSchema } from '../resilience-support/schemas.js';

/** The options of `@TimeLimit`. */
export interface TimeLimitOptions {
  /** How long one attempt may take. For a stream, that is until it ends. */
  duration: Duration;
}

export const timeLimitOptionsSchema = optionsObject({ duration: positiveTimerSchema });

export type CheckedTimeLimitOptions = z.output<typeof timeLimitOptionsSchema>;
