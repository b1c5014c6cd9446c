import { WeavingError, type Call, type Route } from 'nestjs-weft';
import { forwardCall } from 'nestjs-weft/toolkit';
import type { ErrorPolicy } from '../definition/settings.js';
import { isMode } from '../definition/select.js';
import type { LiveExperiment } from '../registry/live-experiment.js';
import type { ExperimentMember, Implementation, RoutedMethod } from '../registry/member.js';
import { OpenCalls } from '../registry/open-calls.js';
import type { MemberPlan, RoutingPlan } from '../registry/plan.js';
import type { TrialStats } from '../registry/trial-stats.js';
import { Reentry } from './reentry.js';

export const NONE_ABSENT: readonly string[] = [];

const CACHED_FOR = Symbol('cached for');
const CIRCUIT_KEY = Symbol('circuit key');

/** One way to serve a method: the control, or a trial's present implementation. */
export interface Arm {
  readonly route: Route;
  readonly implementation: Implementation | undefined;
  readonly stats: TrialStats;
}

function invokerOf(
  implementation: Implementation,
  method: RoutedMethod,
  trial: string,
  reentry: Reentry,
  isService: boolean,
): (call: Call) => unknown {
  const key = implementation.method ?? method.key;
  const callOn = (receiver: Record<string | symbol, unknown>, { args, joinPoint }: Call): unknown => {
    const member = receiver[key];
    if (typeof member === 'function' && (method.kind === 'method' || implementation.method !== undefined)) {
      return (member as (...args: unknown[]) => unknown).apply(receiver, args);
    }
    if (method.kind === 'getter') return member;
    throw new WeavingError(
      `The trial '${trial}' has no method ${String(key)} to serve ${joinPoint.label}. Add it.`,
    );
  };
  const invoke = (call: Call): unknown => {
    const receiver = implementation.receiver(call.target) as Record<string | symbol, unknown>;
    if (!isService) return callOn(receiver, call);
    return forwardCall(call.target, method, call.args, [receiver], () => callOn(receiver, call));
  };
  return (call) => reentry.runTrial(call, invoke);
}

/** The arms of one routed method. They are worked out once for each plan. */
export class Arms {
  readonly reentry: Reentry;
  readonly openCalls: OpenCalls;
  private readonly trialArms = new Map<string, Arm>();
  private controlArm!: Arm;
  private memberPlan: MemberPlan | undefined;
  private plan: RoutingPlan | undefined;
  private hasGuardrails = false;
  private hasCache = false;
  private hasCircuitKeys = false;
  private absentKeys = NONE_ABSENT;
  /** The trials that are present, but may go: those of plugins. */
  private pluginKeys = NONE_ABSENT;
  private absentRevision = -1;

  constructor(
    private readonly experiment: LiveExperiment,
    private readonly member: ExperimentMember,
    private readonly method: RoutedMethod,
  ) {
    this.reentry = new Reentry(method.shape === 'value');
    this.openCalls = new OpenCalls(experiment);
  }

  /** As of the last arm that was asked for. */
  get isGuarded(): boolean {
    return this.hasGuardrails;
  }

  /** The trials that should get users, but that this method cannot serve now: killed, not loaded, or not deployed. */
  get absent(): readonly string[] {
    const { experiment } = this;
    if (this.absentRevision === experiment.revision && !this.hasPresenceChanged()) return this.absentKeys;
    const { select } = experiment.settings;
    const wanted = isMode(select, 'split')
      ? Object.keys(select.weights).filter((key) => select.weights[key]! > 0)
      : experiment.keys;
    this.absentRevision = experiment.revision;
    this.pluginKeys = wanted.filter((key) => this.available(key)?.implementation?.calls !== undefined);
    return (this.absentKeys = wanted.filter((key) => this.available(key) === undefined));
  }

  /** Whether a cache answered an attempt. Only a method that has had a hit pays for the question. */
  wasCached(call: Call): boolean {
    return this.hasCache && call.attributes[CACHED_FOR] === call.route;
  }

  /** Names the method, and the key if its breaker has keys. It is the same in every arm. */
  circuitOf(call: Call): string {
    const { label } = call.joinPoint;
    return this.hasCircuitKeys ? `${label}\n${String(call.attributes[CIRCUIT_KEY])}` : label;
  }

  get control(): Arm {
    this.followPlan();
    return this.controlArm;
  }

  /** `undefined` for a trial that is killed, or has no implementation now. */
  available(key: string): Arm | undefined {
    const { experiment } = this;
    if (key === experiment.controlKey) return this.control;
    if (experiment.isKilled(key)) return undefined;
    this.followPlan();
    const implementation = this.memberPlan?.trials.get(key)?.();
    if (implementation === undefined) return undefined;
    let arm = this.trialArms.get(key);
    if (arm?.implementation !== implementation)
      this.trialArms.set(key, (arm = this.armFor(key, implementation)));
    return arm;
  }

  get policy(): ErrorPolicy {
    this.followPlan();
    return this.memberPlan?.onError ?? 'throw';
  }

  /** The keys to try after an error, in order. */
  get fallbackKeys(): readonly string[] {
    const { policy } = this;
    const { controlKey, keys } = this.experiment;
    if (typeof policy === 'object') return policy;
    return policy === 'throw' ? [] : policy === 'control' ? [controlKey] : [...keys.slice(1), controlKey];
  }

  /** Without a new revision, a provider that Nest had yet to construct appears, and a plugin's worker crashes. */
  private hasPresenceChanged(): boolean {
    for (const key of this.absentKeys) if (this.available(key) !== undefined) return true;
    for (const key of this.pluginKeys) if (this.available(key) === undefined) return true;
    return false;
  }

  private noteCircuitKey(call: Call, key: string): void {
    this.hasCircuitKeys = true;
    call.attributes[CIRCUIT_KEY] = key;
  }

  private followPlan(): void {
    const { plan } = this.experiment;
    if (plan === this.plan) return;
    this.plan = plan;
    this.hasGuardrails = (plan.settings.guardrails?.length ?? 0) > 0;
    this.memberPlan = plan.members.get(this.member);
    this.controlArm = this.armFor(plan.controlKey, undefined);
    this.trialArms.clear();
  }

  private armFor(trial: string, implementation: Implementation | undefined): Arm {
    const isService = this.member.label === this.member.serviceName;
    const route: Route = {
      experiment: this.experiment.name,
      trial,
      partition: implementation?.version ? `${trial}=${implementation.version}` : trial,
      invoke: implementation && invokerOf(implementation, this.method, trial, this.reentry, isService),
      onWithdrawn: implementation && ((listener) => this.experiment.onWithdrawn(trial, listener)),
      onCached: (call) => {
        this.hasCache = true;
        call.attributes[CACHED_FOR] = route;
      },
      onCircuitKey: this.hasGuardrails ? (call, key) => this.noteCircuitKey(call, key) : undefined,
    };
    return { route, implementation, stats: this.experiment.statsOf(trial) };
  }
}
