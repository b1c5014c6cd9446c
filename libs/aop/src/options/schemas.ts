import { z } from 'zod';
import { durationSchema, timerSchema } from './duration.js';

const MORE_THAN_ZERO = 'expected a duration of more than zero';

/** Like `durationSchema`, but it rejects zero. */
export const positiveDurationSchema = durationSchema.refine((duration) => duration > 0, MORE_THAN_ZERO);
/** Like `timerSchema`, but it rejects zero. */
export const positiveTimerSchema = timerSchema.refine((duration) => duration > 0, MORE_THAN_ZERO);

/** Checks a whole number from `least` to `most`. */
export function countSchema(least: number, most?: number): z.ZodInt {
  const error = `expected a whole number ${most === undefined ? `of at least ${least}` : `from ${least} to ${most}`}`;
  return z
    .int({ error })
    .min(least, { error })
    .max(most ?? Infinity, { error });
}

/** Checks a string that is not empty. */
export const nameSchema = z.string().min(1, 'expected a name that is not empty');
