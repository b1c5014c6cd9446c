import { AopMetrics } from '../events/metrics.js';
import type { Feature } from '../feature.js';
import { AuditDelivery } from './audit/audit-delivery.js';
import { AuditTrail } from './audit/audit-trail.js';
import { AuditAspect } from './audit/audit.aspect.js';
import { auditModuleOptionsSchema, type AuditModuleOptions } from './audit/audit.options.js';
import { AuthorizeAspect } from './authorize/authorize.aspect.js';
import { LogAspect } from './log/log.aspect.js';
import { logModuleOptionsSchema, type LogModuleOptions } from './log/log.options.js';
import { TraceAspect } from './trace/trace.aspect.js';

export interface ObservingModuleOptions {
  /** The threshold of `@Log`. */
  log?: LogModuleOptions;
  /** Where the records of `@Audit` go. */
  audit?: AuditModuleOptions;
}

export const observingFeature: Feature = {
  options: { log: logModuleOptionsSchema, audit: auditModuleOptionsSchema },
  aspects: [TraceAspect, LogAspect, AuditAspect, AuthorizeAspect],
  providers: [AuditDelivery, AuditTrail, AopMetrics],
  exports: { AuditTrail },
};
