import type { ErrorSummary, Snapshot } from '../../toolkit/index.js';

/**
 * `denied`: `@Authorize` rejected the call, or the app threw a 401 or 403. `cancelled`: the caller stopped reading a
 * stream.
 */
export type AuditOutcome = 'success' | 'failure' | 'denied' | 'cancelled';

/** Who did what, when, and with what outcome. It is plain JSON data, redacted and limited in size. */
export interface AuditRecord {
  /** Unique. It stays the same when a failed write is retried. */
  readonly id: string;
  /** When the action began, in ISO 8601. */
  readonly timestamp: string;
  /** The action's name, such as `'order.refund'`. */
  readonly action: string;
  /** The principal's id, or `null` where there was none. */
  readonly actor: string | null;
  /** How the action ended. */
  readonly outcome: AuditOutcome;
  /** The context's tenant, where it has one. */
  readonly tenant?: string;
  /** `Class.method`, for a decorated method. */
  readonly method?: string;
  /** The arguments, as they were when the call began. */
  readonly args?: readonly Snapshot[];
  /** The method's result. Only set with the option `result`. */
  readonly result?: Snapshot;
  /** What a failed or denied action threw. */
  readonly error?: ErrorSummary;
  /** How long a decorated method took, in milliseconds. */
  readonly durationMs?: number;
  /** What `AuditTrail.record` was given as `details`. */
  readonly details?: Snapshot;
}

/**
 * Where audit records go. Every singleton provider that extends this class, or has it as its token, gets them all,
 * one at a time and in order.
 */
export abstract class AuditSink {
  /** Stores a record. The audited call does not wait for it, and does not fail if it fails. */
  abstract write(record: AuditRecord): unknown;

  /** Runs at shutdown, after the last record. */
  flush?(): unknown;
}
