import { AopMetrics } from '../events/metrics.js';
import type { Feature } from '../options/feature.js';
import { AuditDelivery } from '../aspects/audit/audit-delivery.js';
import { AuditTrail } from '../aspects/audit/audit-trail.js';
import { AuditAspect } from '../aspects/audit/audit.aspect.js';
import { auditModuleOptionsSchema, type AuditModuleOptions } from '../aspects/audit/audit.options.js';
import { AuthorizeAspect } from '../aspects/authorize/authorize.aspect.js';
import { LogAspect } from '../aspects/log/log.aspect.js';
import { logModuleOptionsSchema, type LogModuleOptions } from '../aspects/log/log.options.js';
import { TraceAspect } from '../aspects/trace/trace.aspect.js';
import { ValidateAspect } from '../aspects/validate/validate.aspect.js';

export interface ObservingModuleOptions<Text extends string = never> {
  /** The minimum level of `@Log`. */
  log?: LogModuleOptions;
  /** Where the records of `@Audit` go. */
  audit?: AuditModuleOptions<Text>;
}

export const observingFeature: Feature = {
  options: { log: logModuleOptionsSchema, audit: auditModuleOptionsSchema },
  aspects: [TraceAspect, LogAspect, AuditAspect, AuthorizeAspect, ValidateAspect],
  providers: [AuditDelivery, AuditTrail, AopMetrics],
  exports: { AuditTrail },
};
