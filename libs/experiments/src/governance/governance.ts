import { HttpException, Injectable } from '@nestjs/common';
import type { ExperimentResults } from '../analysis/experiment-results.js';
import type { ExperimentSettings } from '../definition/settings.js';
import { Experiments } from '../experiments.js';
import type { ResultsQuery } from '../results/results-reader.js';
import { Access, currentActor } from './access/access.js';
import { Admission } from './operations/admission.js';
import type * as Answers from './records/answers.js';
import { Catalog, stateOf } from './operations/catalog.js';
import type { ChangeOutcome } from './changes/change.js';
import { Changes } from './changes/changes.js';
import { DryRuns } from './changes/dry-runs.js';
import { Erasures } from './changes/erasures.js';
import { KillSwitch } from './changes/kill-switch.js';
import { UnknownRecordError } from './governance.errors.js';
import { Governed } from './state/governed.js';
import type { LifecycleState } from './lifecycle/lifecycle.js';
import type {
  ChangeOptions,
  DryRunOptions,
  KillOptions,
  TransitionOptions,
  VersionOptions,
} from './operations/operation.options.js';
import type { Approval, AuditLogEntry, PageRequest, Transition, Version } from './records/records.js';
import * as requests from './records/requests.js';
import { GovernanceDatabase } from './storage/database.js';
import { diff } from './versions/diff.js';

/**
 * A method for each route, with the same checks. The actor is the context's principal: outside a request, call
 * it inside `runWithContext({ principal }, …)`.
 */
@Injectable()
export class Governance {
  constructor(
    private readonly access: Access,
    private readonly admit: Admission,
    private readonly catalog: Catalog,
    private readonly database: GovernanceDatabase,
    private readonly changes: Changes,
    private readonly dryRuns: DryRuns,
    private readonly killSwitch: KillSwitch,
    private readonly erasures: Erasures,
    private readonly governed: Governed,
    private readonly experiments: Experiments,
  ) {}

  /** The experiments, by name. */
  async list(page?: PageRequest): Promise<Answers.Paged<'experiments', Answers.ExperimentSummary>> {
    this.access.require('read');
    return this.catalog.list(requests.parse(requests.listQuery, page));
  }

  /** One experiment, with its merged settings and its approvals. */
  async describe(name: string): Promise<Answers.ExperimentDetails> {
    this.admit.toRead(name);
    return this.catalog.details(name);
  }

  /** The state, and the states that may follow. */
  async state(name: string): Promise<Answers.StateAnswer> {
    this.admit.toRead(name);
    return this.catalog.state(name);
  }

  /** The transitions, oldest first. */
  async history(name: string, page?: PageRequest): Promise<Answers.LogPage<'transitions', Transition>> {
    const request = this.pageOf(name, page);
    const { items, ...next } = await this.database.read((reader) => reader.history(name, request));
    return { experimentName: name, transitions: items, ...next };
  }

  /** Moves to another state, if the lifecycle, the gates and the policies allow it. */
  transition(
    name: string,
    targetState: LifecycleState,
    options?: TransitionOptions,
  ): Promise<Answers.TransitionAnswer> {
    const input = { ...options, targetState };
    return this.admit.toWrite('transition', name, requests.transitionBody, input, async (body, actor) => {
      const { targetState: to, reason = '', ...rest } = body;
      const { record, transition, gates, evaluations } = await this.changes.make({
        name,
        actor,
        to,
        reason,
        ...rest,
      });
      return { ...stateOf(record), ...transition!, gates, evaluations };
    });
  }

  /** The stored versions, oldest first. */
  async versions(name: string, page?: PageRequest): Promise<Answers.LogPage<'versions', Version>> {
    const request = this.pageOf(name, page);
    const { items, ...next } = await this.database.read((reader) => reader.versions(name, request));
    return { experimentName: name, versions: items, ...next };
  }

  /** The current version. A 404 if none is stored. */
  async latestVersion(name: string): Promise<Version> {
    const [latest] = (await this.versions(name, { limit: 1, order: 'desc' })).versions;
    if (latest === undefined) throw new UnknownRecordError(`'${name}' has no stored version yet.`);
    return latest;
  }

  /** The fields that differ between two versions. */
  async diff(name: string, fromVersion: number, toVersion: number): Promise<Answers.DiffAnswer> {
    this.admit.toRead(name);
    const range = requests.parse(requests.diffQuery, { fromVersion, toVersion });
    const from = await this.version(name, range.fromVersion);
    const to = await this.version(name, range.toVersion);
    return { experimentName: name, ...range, changes: diff(from.configuration, to.configuration) };
  }

  /** Stores settings, which take effect at once over those of the code and the file. */
  createVersion(name: string, version: VersionOptions): Promise<Answers.VersionAnswer> {
    return this.admit.toWrite('version', name, requests.versionBody, version, async (body, actor) => {
      const { changeDescription: reason, ...rest } = body;
      return versionAnswer(await this.changes.make({ name, actor, reason, ...rest }));
    });
  }

  /** Stores a copy of an earlier version as the latest. */
  rollback(name: string, targetVersion: number, options?: ChangeOptions): Promise<Answers.VersionAnswer> {
    const input = { ...options, targetVersion };
    return this.admit.toWrite('rollback', name, requests.rollbackBody, input, async (body, actor) => {
      const { targetVersion: rolledBackTo, reason = `Rollback to version ${rolledBackTo}`, ifMatch } = body;
      const { configuration } = await this.version(name, rolledBackTo);
      return versionAnswer(
        await this.changes.make({ name, actor, reason, configuration, rolledBackTo, ifMatch }),
      );
    });
  }

  /** What the policies would say to a transition, or to a new `configuration`. */
  async evaluatePolicies(
    name: string,
    options?: DryRunOptions & { configuration?: ExperimentSettings },
  ): Promise<Answers.PolicyReport> {
    const actor = this.admit.toRead(name);
    const { targetState: to, reason = '', ...rest } = requests.parse(requests.policiesDryRunBody, options);
    return this.dryRuns.policies({ name, actor, to, reason, ...rest });
  }

  /** What the gates would say to a transition by this principal. */
  async evaluateApprovals(name: string, options?: DryRunOptions): Promise<Answers.GateReport> {
    const actor = this.admit.toRead(name);
    const { targetState: to, reason = '', metadata } = requests.parse(requests.gatesDryRunBody, options);
    return this.dryRuns.gates({ name, actor, to, reason, metadata });
  }

  /** Records the principal's approval of the current settings, for manual gates. */
  approve(name: string, options?: ChangeOptions): Promise<Approval & { experimentName: string }> {
    return this.admit.toWrite('approval', name, requests.approvalBody, options, async (body, actor) => ({
      experimentName: name,
      ...(await this.changes.approve({ name, actor, reason: body.reason ?? '', ifMatch: body.ifMatch })),
    }));
  }

  /**
   * Sends traffic to the control on every node, in any state. Rejects with `KillNotSavedError` if it applies only on
   * this node.
   */
  kill(name: string, options?: KillOptions): Promise<Answers.KillAnswer> {
    return this.flip('kill', name, options);
  }

  /** Undoes a kill. */
  revive(name: string, options?: KillOptions): Promise<Answers.KillAnswer> {
    return this.flip('revive', name, options);
  }

  /** The same as `Experiments.results`. */
  async results(name: string, query?: ResultsQuery): Promise<ExperimentResults> {
    this.admit.toRead(name);
    this.governed.require(name);
    return this.experiments
      .results(name, requests.parse(requests.resultsQuery, query))
      .catch((error: unknown) => {
        throw error instanceof RangeError ? new UnknownRecordError(error.message) : error;
      });
  }

  /** Erases one user from the results of every experiment. The audit log does not get the identity. */
  async forget(
    identity: string | number,
    options?: Pick<ChangeOptions, 'reason'>,
  ): Promise<Answers.ForgetAnswer> {
    try {
      const actor = this.access.require('write');
      const body = requests.parse(requests.forgetBody, { ...options, identity });
      return { erased: await this.erasures.erase(body.identity, actor, body.reason ?? '') };
    } catch (error) {
      if (error instanceof HttpException && error.getStatus() < 500)
        await this.erasures.refused(currentActor(), error);
      throw error;
    }
  }

  /** Every change and every refused attempt, oldest first. */
  async audit(name: string, page?: PageRequest): Promise<Answers.LogPage<'entries', AuditLogEntry>> {
    const request = this.pageOf(name, page);
    const { items, ...next } = await this.database.read((reader) => reader.audit(name, request));
    return { experimentName: name, entries: items, ...next };
  }

  private pageOf(name: string, page: PageRequest | undefined): PageRequest {
    this.admit.toRead(name);
    return requests.parse(requests.pageQuery, page);
  }

  private async version(name: string, number: number): Promise<Version> {
    const version = await this.database.read((reader) => reader.version(name, number));
    if (version === undefined) throw new UnknownRecordError(`'${name}' has no version ${number}.`);
    return version;
  }

  private flip(action: 'kill' | 'revive', name: string, options?: KillOptions): Promise<Answers.KillAnswer> {
    return this.admit.toWrite(
      action,
      name,
      requests.killBody,
      options,
      async ({ trial, reason = '' }, actor) => {
        const killed = await this.killSwitch[action]({ name, trial, actor, reason });
        return { experimentName: name, killed: structuredClone(killed), saved: true };
      },
    );
  }
}

// A copy, because the snapshot holds the same configuration.
function versionAnswer({ version, evaluations }: ChangeOutcome): Answers.VersionAnswer {
  return { ...structuredClone(version!), evaluations };
}
