import { SYSTEM } from '../records/actor.js';
import { hasTraffic, type LifecycleState } from '../lifecycle/lifecycle.js';
import type { AuditAction, ExperimentRecord, JsonObject, Transition, Version } from '../records/records.js';
import type { Fingerprints } from '../state/stored-layer.js';
import type { Writer } from '../storage/writer.js';
import type { Change, ChangeOutcome, CheckResults } from './change.js';

/** After these, earlier consent no longer says anything. */
const VOIDING: readonly LifecycleState[] = ['Draft', 'Rejected', 'Paused', 'RolledBack', 'Archived'];

export interface Effects {
  raisesTraffic: boolean;
  usesApprovals: boolean;
  /** Of the deployed settings, so that a later edit which the new version hides can be told. */
  deployed?: Fingerprints;
  /** Noted with each change, so that a release which takes a trial's weight away can be told. */
  onceWeighted?: ExperimentRecord['onceWeighted'];
}

function afterVersion(
  record: ExperimentRecord,
  change: Change,
  effects: Effects,
  now: string,
): ExperimentRecord {
  const bySystem = change.actor === SYSTEM;
  return {
    ...record,
    version: record.version + 1,
    configuration: change.configuration,
    isSelectFromRamp: bySystem && (record.isSelectFromRamp || record.configuration?.select === undefined),
    deployedAtEdit: bySystem ? record.deployedAtEdit : effects.deployed,
    editedConfiguration: bySystem ? record.editedConfiguration : change.configuration,
    editedBy: bySystem ? record.editedBy : change.actor.id,
    stableSince: effects.raisesTraffic && hasTraffic(record.state) ? now : record.stableSince,
  };
}

function afterTransition(record: ExperimentRecord, { to, actor, timestamp }: Transition): ExperimentRecord {
  return {
    ...record,
    state: to,
    transitions: record.transitions + 1,
    submittedBy: to === 'PendingApproval' ? actor : record.submittedBy,
    stateSince: timestamp,
    runningSince: hasTraffic(to) ? (record.runningSince ?? timestamp) : undefined,
    stableSince: hasTraffic(to) ? (record.stableSince ?? timestamp) : undefined,
  };
}

/** Writes a change that has passed its checks, with its history and its audit entries. */
export async function commit(
  writer: Writer,
  before: ExperimentRecord,
  change: Change,
  checkResults: CheckResults,
  effects: Effects,
): Promise<ChangeOutcome> {
  const { name, reason, to, metadata, configuration, rolledBackTo, evidence } = change;
  const { gates, evaluations } = checkResults;
  const signed = { actor: change.actor.id, reason, timestamp: new Date().toISOString() };
  const { onceWeighted = before.onceWeighted } = effects;
  const weights = Object.keys(onceWeighted).length > 0 && { onceWeighted };
  const audit = (action: AuditAction, details: JsonObject): Promise<void> =>
    writer.addAuditEntry({
      experimentName: name,
      action,
      outcome: 'succeeded',
      ...signed,
      details: { ...details, ...weights, evaluations, ...(evidence && { evidence }) },
    });
  let record: ExperimentRecord = { ...before, onceWeighted };
  let version: Version | undefined;
  let transition: Transition | undefined;

  if (configuration !== undefined) {
    record = afterVersion(record, change, effects, signed.timestamp);
    const origin = { versionNumber: record.version, ...(rolledBackTo !== undefined && { rolledBackTo }) };
    const made = { changeDescription: reason, createdBy: signed.actor, createdAt: signed.timestamp };
    version = { experimentName: name, ...origin, configuration, ...made };
    await writer.addVersion(version);
    await audit(rolledBackTo === undefined ? 'version' : 'rollback', {
      ...origin,
      ...(change.actor !== SYSTEM && { deployed: effects.deployed }),
    });
  }
  if (to !== undefined) {
    const move = { from: record.state, to, ...(metadata && { metadata }) };
    transition = { ...move, ...signed };
    record = afterTransition(record, transition);
    await writer.addTransition(name, record.transitions, transition);
    await audit('transition', { ...move, versionNumber: record.version, gates });
  }
  if (version !== undefined || effects.usesApprovals || VOIDING.includes(record.state)) {
    await writer.voidApprovals(name);
  }
  record = await writer.save(record);
  return { record, version, transition, ...checkResults };
}
