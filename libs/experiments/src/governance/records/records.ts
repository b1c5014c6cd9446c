import type { ExperimentSettings } from '../../definition/settings.js';
import type { Kills } from '../../registry/live-experiment.js';
import type { LifecycleState } from '../lifecycle/lifecycle.js';

/** Plain data, as JSON can hold it. */
export type JsonObject = Record<string, unknown>;

/** One move in an experiment's history. */
export interface Transition {
  from: LifecycleState;
  to: LifecycleState;
  /** ISO 8601, in UTC, as is every time in these records. */
  timestamp: string;
  actor: string;
  reason: string;
  metadata?: JsonObject;
}

/** Stored settings. A version never changes. */
export interface Version {
  experimentName: string;
  /** Counts from 1. */
  versionNumber: number;
  /** As it was given, without the settings of the code and the file. */
  configuration: ExperimentSettings & JsonObject;
  changeDescription: string;
  createdBy: string;
  createdAt: string;
  /** The version that this one copies, if a rollback made it. */
  rolledBackTo?: number;
}

/** Someone's approval of the current settings. */
export interface Approval {
  actor: string;
  /** The roles that the actor had then. */
  roles: string[];
  reason: string;
  timestamp: string;
}

/** The kinds of change that the audit log tells apart. */
export type AuditAction = 'transition' | 'approval' | 'version' | 'rollback' | 'kill' | 'revive' | 'forget';

/** A change, or a refused attempt at one. */
export interface AuditLogEntry {
  experimentName: string;
  action: AuditAction;
  outcome: 'succeeded' | 'refused';
  actor: string;
  reason: string;
  timestamp: string;
  /** What changed, the results of gates and policies, the `evidence` of an automatic change, or the `refusal`. */
  details: JsonObject;
}

/** The result of one gate. */
export interface GateEvaluation {
  gateName: string;
  status: 'approved' | 'rejected' | 'pending';
  reason: string;
}

/** Only `Critical` blocks a change. The others appear in the response and the audit log. */
export type PolicySeverity = 'Info' | 'Warning' | 'Error' | 'Critical';

/** The result of one policy. */
export interface PolicyEvaluation {
  policyName: string;
  isCompliant: boolean;
  reason: string;
  severity: PolicySeverity;
}

export function blocks({ isCompliant, severity }: PolicyEvaluation): boolean {
  return !isCompliant && severity === 'Critical';
}

/** Which part of a list to read. */
export interface PageRequest {
  /** At most 500. Default: 100. */
  limit?: number;
  /** The `nextCursor` of the page before. */
  cursor?: string;
  /** Default: `'asc'`, the oldest first. */
  order?: 'asc' | 'desc';
}

/** All that is stored about an experiment's present. */
export interface ExperimentRecord {
  readonly name: string;
  readonly state: LifecycleState;
  /** How many transitions it has made. Tells `Running` from `Running` again. */
  readonly transitions: number;
  /** The latest version's number, or 0. */
  readonly version: number;
  readonly configuration: JsonObject | undefined;
  /** Whether the `select` in `configuration` is only the ramp's copy of the deployed one, and no person's choice. */
  readonly isSelectFromRamp: boolean;
  /** A hash of each deployed setting when a person last stored a version. Earlier releases noted none. */
  readonly deployedAtEdit: Readonly<Record<string, string>> | undefined;
  /** That of the latest version that a person stored. */
  readonly editedConfiguration: JsonObject | undefined;
  /** As noted with the latest version or transition. Earlier releases noted none. */
  readonly onceWeighted: Readonly<Record<string, string>>;
  readonly kills: Kills;
  /** The last person who stored a version. */
  readonly editedBy: string | undefined;
  /** Who last asked for approval. */
  readonly submittedBy: string | undefined;
  readonly stateSince: string | undefined;
  /** Since when it has had traffic without a break. */
  readonly runningSince: string | undefined;
  /** As `runningSince`, but starts again whenever a version raises the traffic. */
  readonly stableSince: string | undefined;
  /** The database's revision when this was last changed. */
  readonly revision: number;
}

/** An experiment has no row until its first change. */
export function draftRecord(name: string): ExperimentRecord {
  return {
    name,
    state: 'Draft',
    transitions: 0,
    version: 0,
    configuration: undefined,
    isSelectFromRamp: false,
    deployedAtEdit: undefined,
    editedConfiguration: undefined,
    onceWeighted: {},
    kills: { all: false, trials: [] },
    editedBy: undefined,
    submittedBy: undefined,
    stateSince: undefined,
    runningSince: undefined,
    stableSince: undefined,
    revision: 0,
  };
}

/** A trial's recent calls on this node. */
export interface TrialTelemetry {
  readonly key: string;
  readonly isControl: boolean;
  readonly killed: boolean;
  readonly calls: number;
  /** From 0 to 1. */
  readonly errorRate: number;
  /** Milliseconds. */
  readonly latency: { readonly p50: number; readonly p95: number; readonly p99: number };
}
