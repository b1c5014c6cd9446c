import type { LogLevel } from '@nestjs/common';
import { z } from 'zod';
import {
  durationSchema,
  optionsObject,
  redactionsSchema,
  type Duration,
  type Redactions,
} from '../../toolkit/index.js';

/** From the least severe to the most. */
export const LOG_LEVELS = ['verbose', 'debug', 'log', 'warn', 'error', 'fatal'] as const;

/** The options of `@Log`. */
export interface LogOptions<Text extends string = never> {
  /** The level to log at. A failure is logged as an error, but only if this level is enabled. Default `'log'`. */
  level?: LogLevel;
  /** Whether to show the arguments. Default `true`. */
  args?: boolean;
  /** Whether to show the result, or a stream's last item. Default `false`. */
  result?: boolean;
  /** Whether to also log a line before the call. Both lines have the same `callId`. Default `false`. */
  entry?: boolean;
  /** Logs a successful call only if it took longer than this. It has no effect with `entry`. Default: every call. */
  slowerThan?: Duration<Text>;
  /** Keys, parameter names or argument positions to hide, besides the usual secrets. Default `[]`. */
  redact?: Redactions;
}

/** The `log` key in the options of `AopModule`. */
export interface LogModuleOptions {
  /** The minimum level for `@Log`, with any logger. Set it if yours cannot report its levels. Default `'verbose'`. */
  level?: LogLevel;
}

export const logOptionsSchema = z.lazy(() =>
  optionsObject({
    level: z.enum(LOG_LEVELS).default('log'),
    args: z.boolean().default(true),
    result: z.boolean().default(false),
    entry: z.boolean().default(false),
    slowerThan: durationSchema.optional(),
    redact: redactionsSchema,
  }),
);

export const logModuleOptionsSchema = optionsObject({
  level: z.enum(LOG_LEVELS).default('verbose'),
}).prefault({});

export type CheckedLogOptions = z.output<typeof logOptionsSchema>;
