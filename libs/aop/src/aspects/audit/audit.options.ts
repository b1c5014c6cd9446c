import type { InjectionToken } from '@nestjs/common';
import { z } from 'zod';
import {
  isToken,
  optionsObject,
  redactionsSchema,
  timerSchema,
  type Duration,
  type Redactions,
} from '../../toolkit/index.js';
import type { AuditSink } from './audit-sink.js';

/** The options of `@Audit`. */
export interface AuditOptions {
  /** The action's name in the record, such as `'order.refund'`. Default: `Class.method`. */
  action?: string;
  /** Whether to record the arguments. Default `true`. */
  args?: boolean;
  /** Whether to record the result, or a stream's last item. Default `false`. */
  result?: boolean;
  /** Keys, parameter names or argument positions to hide, besides the usual secrets. Default `[]`. */
  redact?: Redactions;
}

/** The `audit` key in the options of `AopModule`. */
export interface AuditModuleOptions<Text extends string = never> {
  /**
   * Sinks or their provider tokens, in addition to the app's `AuditSink` providers. Without any sink, records are
   * logged.
   */
  sinks?: ReadonlyArray<AuditSink | InjectionToken<AuditSink>>;
  /** How many records may wait for one sink. Beyond that, new ones are dropped and counted. Default `10_000`. */
  maxQueue?: number;
  /** How long shutdown waits for the sinks. Default `'3s'`. */
  shutdownTimeout?: Duration<Text>;
}

export const auditOptionsSchema = z.lazy(() =>
  optionsObject({
    action: z.string().min(1).optional(),
    args: z.boolean().default(true),
    result: z.boolean().default(false),
    redact: redactionsSchema,
  }),
);

export function isSink(value: unknown): value is AuditSink {
  return typeof value === 'object' && typeof (value as AuditSink | null)?.write === 'function';
}

const sinkSchema = z.custom<AuditSink | InjectionToken<AuditSink>>(
  (value) => isSink(value) || isToken(value),
  "expected an object with write(record), or a provider's class or token",
);

export const auditModuleOptionsSchema = optionsObject({
  sinks: z.array(sinkSchema).default([]),
  maxQueue: z.int().min(1).default(10_000),
  shutdownTimeout: timerSchema.prefault('3s'),
}).prefault({});

export type CheckedAuditOptions = z.output<typeof auditOptionsSchema>;
export type CheckedAuditModuleOptions = z.output<typeof auditModuleOptionsSchema>;
