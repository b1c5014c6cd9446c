import { isDeepStrictEqual } from 'node:util';
import { Inject, Injectable } from '@nestjs/common';
import { SYSTEM } from '../records/actor.js';
import { Gates } from '../gates/gates.js';
import { GateClosedError, LostRaceError, PolicyViolationError } from '../governance.errors.js';
import { GOVERNANCE_OPTIONS, type CheckedOptions } from '../governance.options.js';
import { Governed } from '../state/governed.js';
import { hasTraffic, isSafeStop } from '../lifecycle/lifecycle.js';
import { trafficOf } from '../policies/traffic.js';
import { blocks, type Approval } from '../records/records.js';
import { Store } from '../state/store.js';
import { settingsHash } from '../versions/settings-hash.js';
import type { Change, ChangeOutcome, CheckResults } from './change.js';
import { commit } from './commit.js';
import { checkPreconditions, lostRace } from './preconditions.js';
import { Review, type ReviewedState } from './review.js';

// Each round of a race has a winner, so this many writers at once all get through.
const MOST_ATTEMPTS = 32;

/** Makes transitions, versions and approvals. The caller has checked the actor's roles. */
@Injectable()
export class Changes {
  constructor(
    @Inject(GOVERNANCE_OPTIONS) private readonly options: CheckedOptions,
    private readonly store: Store,
    private readonly governed: Governed,
    private readonly review: Review,
    private readonly gates: Gates,
  ) {}

  async make(change: Change): Promise<ChangeOutcome> {
    if (change.to !== undefined && isSafeStop(change.to)) return this.stop(change);
    if (change.to !== undefined && hasTraffic(change.to)) this.governed.require(change.name);
    for (let attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
      const basis = await this.review.basis(change.name);
      checkPreconditions(basis.record, change);
      const complete = await this.review.complete(basis, change);
      const outcome = await this.commitIfUnchanged(basis, complete, await this.runChecks(basis, complete));
      if (outcome !== undefined) return outcome;
    }
    throw new LostRaceError(
      `'${change.name}' kept changing while the policies were asked. Repeat the request.`,
    );
  }

  approve(change: Pick<Change, 'name' | 'actor' | 'reason' | 'ifMatch'>): Promise<Approval> {
    const { name, actor, reason } = change;
    return this.store.write(async (writer) => {
      const record = await writer.record(name);
      checkPreconditions(record, change);
      const signed = { actor: actor.id, reason, timestamp: new Date().toISOString() };
      const approval = { ...signed, roles: [...actor.roles] };
      await writer.addApproval(name, settingsHash(this.governed.settingsOf(record)), approval);
      const details = { state: record.state, versionNumber: record.version };
      await writer.addAuditEntry({
        experimentName: name,
        action: 'approval',
        outcome: 'succeeded',
        ...signed,
        details,
      });
      return approval;
    });
  }

  /** Decided under the lock, from whatever state it finds, so that not even a race can block it. */
  private stop(change: Change): Promise<ChangeOutcome> {
    return this.store.write(async (writer) => {
      const record = await writer.record(change.name);
      checkPreconditions(record, change);
      const effects = { raisesTraffic: false, usesApprovals: false };
      return commit(writer, record, change, { gates: [], evaluations: [] }, effects);
    });
  }

  private async runChecks(basis: ReviewedState, change: Change): Promise<CheckResults> {
    const gates = change.actor === SYSTEM ? [] : await this.review.askGates(basis, change);
    if (gates.some(({ status }) => status !== 'approved')) {
      // The gates may have missed approvals only because a racing transition has used them up.
      const { record } = await this.review.basis(change.name);
      throw record.transitions === basis.record.transitions ? new GateClosedError(gates) : lostRace(record);
    }
    const evaluations = await this.review.askPolicies(basis, change);
    if (evaluations.some(blocks)) throw new PolicyViolationError(evaluations);
    return { gates, evaluations };
  }

  /** Gives `undefined` if the policies judged facts that no longer hold, and must be asked again. */
  private commitIfUnchanged(
    basis: ReviewedState,
    change: Change,
    checkResults: CheckResults,
  ): Promise<ChangeOutcome | undefined> {
    const { name, to, configuration } = change;
    const proposed = configuration ? this.governed.check(name, configuration) : basis.settings;
    return this.store.write(async (writer) => {
      const record = await writer.record(name);
      const moved =
        record.transitions !== basis.record.transitions || record.version !== basis.record.version;
      if (moved && to !== undefined) throw lostRace(record);
      checkPreconditions(record, change);
      if (this.options.policies.length > 0) {
        if (moved || !isDeepStrictEqual(await writer.runningBeside(name), basis.running)) return undefined;
      }
      return commit(writer, record, change, checkResults, {
        raisesTraffic: trafficOf(proposed) > trafficOf(this.governed.settingsOf(record)),
        deployed: this.governed.fingerprintsOf(name),
        onceWeighted: this.governed.onceWeighted(
          record,
          proposed,
          change.actor === SYSTEM ? undefined : configuration,
        ),
        usesApprovals: to !== undefined && this.gates.countsApprovals(name, record.state, to),
      });
    });
  }
}
