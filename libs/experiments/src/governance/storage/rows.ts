import { SYSTEM } from '../records/actor.js';
import type { Approval, AuditLogEntry, ExperimentRecord, Transition, Version } from '../records/records.js';
import type { Tables } from './tables.js';

type RecordRow = Tables['weft_experiments'] &
  Record<'configuration' | 'author' | 'editedConfiguration' | 'editDetails' | 'changeDetails', string | null>;

export function toRecord(row: RecordRow): ExperimentRecord {
  const parsed = (text: string | null): Record<string, never> => JSON.parse(text ?? '{}');
  return {
    name: row.name,
    state: row.state,
    transitions: row.transitions,
    version: row.version,
    configuration: row.configuration === null ? undefined : JSON.parse(row.configuration),
    isSelectFromRamp: row.author === SYSTEM.id && parsed(row.editedConfiguration).select === undefined,
    deployedAtEdit: parsed(row.editDetails).deployed,
    editedConfiguration: row.editedConfiguration === null ? undefined : JSON.parse(row.editedConfiguration),
    onceWeighted: parsed(row.changeDetails).onceWeighted ?? {},
    kills: JSON.parse(row.kills),
    editedBy: row.edited_by ?? undefined,
    submittedBy: row.submitted_by ?? undefined,
    stateSince: row.state_since ?? undefined,
    runningSince: row.running_since ?? undefined,
    stableSince: row.stable_since ?? undefined,
    revision: row.revision,
  };
}

export function fromRecord(record: ExperimentRecord): Tables['weft_experiments'] {
  return {
    name: record.name,
    state: record.state,
    transitions: record.transitions,
    version: record.version,
    kills: JSON.stringify(record.kills),
    edited_by: record.editedBy ?? null,
    submitted_by: record.submittedBy ?? null,
    state_since: record.stateSince ?? null,
    running_since: record.runningSince ?? null,
    stable_since: record.stableSince ?? null,
    revision: record.revision,
  };
}

export function toTransition(row: Tables['weft_transitions']): Transition {
  return {
    from: row.from_state,
    to: row.to_state,
    timestamp: row.created_at,
    actor: row.actor,
    reason: row.reason,
    ...(row.metadata !== null && { metadata: JSON.parse(row.metadata) }),
  };
}

export function toVersion(row: Tables['weft_versions']): Version {
  return {
    experimentName: row.experiment,
    versionNumber: row.number,
    configuration: JSON.parse(row.configuration),
    changeDescription: row.reason,
    createdBy: row.actor,
    createdAt: row.created_at,
    ...(row.rolled_back_to !== null && { rolledBackTo: row.rolled_back_to }),
  };
}

export function toApproval(row: Tables['weft_approvals']): Approval {
  return { actor: row.actor, roles: JSON.parse(row.roles), reason: row.reason, timestamp: row.created_at };
}

export function toAuditEntry(row: Tables['weft_audit']): AuditLogEntry {
  return {
    experimentName: row.experiment,
    action: row.action,
    outcome: row.outcome,
    actor: row.actor,
    reason: row.reason,
    timestamp: row.created_at,
    details: JSON.parse(row.details),
  };
}
