import type { Duration } from 'nestjs-weft';
import { durationSchema, optionsObject, timerSchema } from 'nestjs-weft/toolkit';
import { z } from 'zod';

/** How results are collected and acted on. */
export interface ResultsOptions<Text extends string = never> {
  /** How often results are stored, and ramps, guardrails and bandits look at them. Default: `'1s'`. */
  interval?: Duration<Text>;
  /** For each experiment: how many users are kept in memory, waiting for the database or without one. Default: 200000. */
  maxUsers?: number;
  /** How long a user is remembered after their last call or metric. Totals stay. Default: `'90d'`. */
  retention?: Duration<Text>;
  /** Mixed into the hash of stored identities, so that the database alone cannot confirm a guess. Default: none. */
  secret?: string;
}

const positive = (milliseconds: number): boolean => milliseconds > 0;

export const resultsOptionsSchema = optionsObject({
  interval: timerSchema.refine(positive, 'expected more than 0').default(1000),
  // A Map holds at most 2²⁴ entries.
  maxUsers: z.int().min(1).max(8_000_000).default(200_000),
  retention: durationSchema.refine(positive, 'expected more than 0').default(90 * 86_400_000),
  secret: z.string().min(1).optional(),
}).prefault({});

export type CheckedResultsOptions = z.output<typeof resultsOptionsSchema>;

/** The part of the module's checked options that results read. */
export interface WithResultsOptions {
  readonly results: CheckedResultsOptions;
}
