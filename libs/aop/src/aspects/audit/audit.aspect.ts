import {
  Aspect,
  AspectOrder,
  CallSnapshots,
  createAspectDecorator,
  elapsedSince,
  ErrorClassifier,
  immediateAdvice,
  isInsideLogger,
  observe,
  whileLogging,
  type Advice,
  type Advisor,
  type AspectUse,
  type CommonOptions,
  type JoinPoint,
} from '../../toolkit/index.js';
import { AuditDelivery, isInsideSink } from './audit-delivery.js';
import type { AuditRecord } from './audit-sink.js';
import { failureOf, openRecord } from './audit-trail.js';
import { auditOptionsSchema, type AuditOptions, type CheckedAuditOptions } from './audit.options.js';

/** Sends a record of each call to the app's `AuditSink`s: user, arguments, time and outcome. Denied calls too. */
export const Audit = createAspectDecorator<(options?: string | (AuditOptions & CommonOptions)) => AspectUse>(
  'audit',
  {
    schema: auditOptionsSchema,
    shorthand: (given: unknown) => (typeof given === 'string' ? { action: given } : given),
  },
);

@Aspect(Audit, { order: AspectOrder.Audit })
export class AuditAspect implements Advisor<CheckedAuditOptions> {
  constructor(
    private readonly delivery: AuditDelivery,
    private readonly errors: ErrorClassifier,
  ) {}

  advise({ action, args, result, redact }: CheckedAuditOptions, joinPoint: JoinPoint): Advice {
    const snapshots = new CallSnapshots(joinPoint, redact);
    return immediateAdvice((call, next) => {
      if (isInsideSink() || isInsideLogger()) return next(call);
      const view = snapshots.of(call.args);
      // Taken now: the method may change its arguments, and a stream ends in its consumer's context.
      const opening = {
        ...openRecord(action ?? joinPoint.label),
        method: joinPoint.label,
        ...(args && { args: whileLogging(() => view.arguments()) }),
      };
      const start = performance.now();
      const end = (ending: () => Pick<AuditRecord, 'outcome' | 'result' | 'error'>): void =>
        this.delivery.deliver({ ...opening, durationMs: elapsedSince(start), ...whileLogging(ending) });
      return observe(call, next, {
        returned: (_, value) =>
          end(() => ({ outcome: 'success', ...(result && { result: view.result(value) }) })),
        cancelled: () => end(() => ({ outcome: 'cancelled' })),
        threw: (_, error) => end(() => failureOf(error, this.errors, view.errorSummary(error))),
      });
    });
  }
}
