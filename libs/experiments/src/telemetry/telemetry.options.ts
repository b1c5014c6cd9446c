import { optionsObject } from 'nestjs-weft/toolkit';
import { z } from 'zod';
import { fractionSchema, type Fraction } from '../definition/values.js';

/** What experiments log and stream. Spans and metrics need only a registered OpenTelemetry SDK. */
export interface TelemetryOptions {
  /** The share of users whose events reach `ExperimentEvents`, from 0 to 1. Default: 1. */
  sample?: Fraction;
  /** Logs each routed call with its trial and duration. Default: `false`. */
  logTimings?: boolean;
  /** Logs each error that a fallback handled, with its stack. Default: `false`. */
  logFallbacks?: boolean;
}

export const telemetryOptionsSchema = optionsObject({
  sample: fractionSchema.default(1),
  logTimings: z.boolean().default(false),
  logFallbacks: z.boolean().default(false),
});

export type TelemetrySettings = z.output<typeof telemetryOptionsSchema>;
