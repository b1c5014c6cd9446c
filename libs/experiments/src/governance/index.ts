export type {
  DiffAnswer,
  ExperimentDetails,
  ExperimentSummary,
  GateReport,
  KillAnswer,
  PolicyReport,
  StateAnswer,
  TransitionAnswer,
  VersionAnswer,
} from './answers.js';
export type { ApprovalGate, GateAnswer, GateContext, GateOptions } from './gates/gate.options.js';
export {
  GateClosedError,
  IllegalTransitionError,
  InvalidRequestError,
  KillNotSavedError,
  LostRaceError,
  PolicyViolationError,
  StoreUnavailableError,
  UnknownRecordError,
} from './governance.errors.js';
export { Governance, type TransitionOptions } from './governance.js';
export { GovernanceModule } from './governance.module.js';
export type { GovernanceOptions } from './governance.options.js';
export type { LifecycleState } from './lifecycle/lifecycle.js';
export type {
  ExperimentPolicy,
  PolicyAnswer,
  PolicyContext,
  PolicyOptions,
} from './policies/policy.options.js';
export type {
  Approval,
  AuditLogEntry,
  GateEvaluation,
  PageRequest,
  PolicyEvaluation,
  Transition,
  Version,
} from './records.js';
