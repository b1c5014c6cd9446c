import type { Kills } from '../../registry/live-experiment.js';
import type { LifecycleState } from '../lifecycle/lifecycle.js';
import type {
  Approval,
  GateEvaluation,
  JsonObject,
  PolicyEvaluation,
  Transition,
  Version,
} from './records.js';
import type { FieldChange } from '../versions/diff.js';

interface Named {
  experimentName: string;
}

/** One page of a list. `nextCursor` is absent on the last. */
export type Paged<Key extends string, Item> = Record<Key, Item[]> & { nextCursor?: string };
/** One page of an experiment's history, versions or audit log. */
export type LogPage<Key extends string, Item> = Named & Paged<Key, Item>;

/** An experiment's state, and where it may go from there. */
export interface StateAnswer extends Named {
  state: LifecycleState;
  allowedTransitions: LifecycleState[];
}

/** An experiment at a glance. */
export interface ExperimentSummary extends StateAnswer {
  /** From the settings. */
  description?: string;
  /** From the settings. */
  owner?: string;
  /** Absent before the first transition. */
  stateSince?: string;
  /** The latest version's number, or 0. */
  versionNumber: number;
  /** Without the control. */
  trials: string[];
  killed: Kills;
  /** The percentage of users that the settings let in, while it runs. */
  traffic: number;
  /** Why callers get the control despite the stored settings, if they do. */
  problem?: string;
}

/** An experiment in full. */
export interface ExperimentDetails extends ExperimentSummary {
  /** The settings from code, file and stored version, merged. Functions are left out. */
  settings: JsonObject;
  /** Only the settings of the latest stored version. */
  configuration?: Version['configuration'];
  /** The approvals that are still valid. */
  approvals: Approval[];
}

/** A transition that was made, with what its gates and policies said. */
export interface TransitionAnswer extends StateAnswer, Transition {
  gates: GateEvaluation[];
  evaluations: PolicyEvaluation[];
}

/** A version that was stored, with what the policies said. */
export interface VersionAnswer extends Version {
  evaluations: PolicyEvaluation[];
}

/** How one version differs from another. */
export interface DiffAnswer extends Named {
  fromVersion: number;
  toVersion: number;
  changes: FieldChange[];
}

/** What the policies would say. */
export interface PolicyReport extends Named {
  allCriticalPoliciesCompliant: boolean;
  evaluations: PolicyEvaluation[];
}

/** What the gates would say. */
export interface GateReport extends Named {
  from: LifecycleState;
  to: LifecycleState;
  /** Whether the lifecycle has this transition. */
  legal: boolean;
  /** Whether it is legal, and every gate approves. */
  approved: boolean;
  gates: GateEvaluation[];
}

/** What is killed, after a kill or a revival. */
export interface KillAnswer extends Named {
  killed: Kills;
  saved: true;
}

/** The result of erasing a user. */
export interface ForgetAnswer {
  /** The number of phases, over all experiments, that held the user. */
  erased: number;
}
