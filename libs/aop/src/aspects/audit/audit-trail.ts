import { Injectable } from '@nestjs/common';
import { randomUUID } from 'node:crypto';
import {
  boundedText,
  ErrorClassifier,
  exceptionStatusOf,
  isRefusal,
  peekContext,
  runUnobserved,
  snapshot,
  summarizeError,
  WeavingError,
} from '../../toolkit/index.js';
import { AuditDelivery, isInsideSink } from './audit-delivery.js';
import type { AuditOutcome, AuditRecord } from './audit-sink.js';

/** An action to audit from code, without a decorated method. */
export interface AuditEntry {
  /** The action's name, such as `'report.export'`. */
  action: string;
  /** Default: `'success'`. With an `error`, `'failure'` or `'denied'`. */
  outcome?: AuditOutcome;
  /** Default: the id of the context's principal. */
  actor?: string | null;
  /** Any value. A redacted copy, limited in size, is recorded. */
  details?: unknown;
  /** What it failed with. Its name and message are recorded. */
  error?: unknown;
}

type RecordStart = Pick<AuditRecord, 'id' | 'timestamp' | 'action' | 'actor' | 'tenant'>;

// An id of digits may look like a card number, and the trail must still say who it was.
const shownId = (id: string): string => (/^\d{1,32}$/.test(id) ? id : boundedText(id));

function whoIsCalling(): Pick<AuditRecord, 'actor' | 'tenant'> {
  try {
    const { principal, tenant } = peekContext();
    const id = principal?.id as string | number | undefined;
    const actor = id === undefined ? null : shownId(String(id));
    return { actor, ...(tenant !== undefined && { tenant: shownId(tenant) }) };
  } catch {
    // The app's own reader of the request failed. The deed still belongs in the trail.
    return { actor: null };
  }
}

/** The part of a record that is known when its deed begins. */
export function openRecord(action: string): RecordStart {
  return { id: randomUUID(), timestamp: new Date().toISOString(), action, ...runUnobserved(whoIsCalling) };
}

/** The part of a record that tells of an error. */
export function failureOf(
  error: unknown,
  errors: ErrorClassifier,
  summary = summarizeError(error),
): Pick<AuditRecord, 'outcome' | 'error'> {
  const status = exceptionStatusOf(error);
  // A rule of `@Authorize` that failed has cleared nobody, but has denied nobody either.
  const isDenial = isRefusal(error) ? status === 401 || status === 403 : errors.classify(error) === 'refusal';
  return { outcome: isDenial ? 'denied' : 'failure', error: summary };
}

/** Writes records to the app's `AuditSink`s from code. */
@Injectable()
export class AuditTrail {
  constructor(
    private readonly delivery: AuditDelivery,
    private readonly errors: ErrorClassifier,
  ) {}

  /** Returns at once, and never fails because of a sink. */
  record({ action, outcome, actor, details, error }: AuditEntry): void {
    if (typeof action !== 'string' || action === '') {
      throw new WeavingError("AuditTrail.record() needs an action, such as { action: 'report.export' }.");
    }
    if (isInsideSink()) return;
    const record = runUnobserved<AuditRecord>(() => ({
      ...openRecord(boundedText(action)),
      ...(actor !== undefined && { actor }),
      ...(error === undefined ? { outcome: 'success' } : failureOf(error, this.errors)),
      ...(outcome !== undefined && { outcome }),
      ...(details !== undefined && { details: snapshot(details) }),
    }));
    this.delivery.deliver(record);
  }
}
