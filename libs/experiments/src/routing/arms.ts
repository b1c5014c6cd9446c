import { WeavingError, type Call, type Route } from 'nestjs-weft';
import type { ErrorPolicy } from '../definition/settings.js';
import type { LiveExperiment } from '../registry/live-experiment.js';
import type { ExperimentMember, Implementation, RoutedMethod } from '../registry/member.js';

/** One way to serve a method: the control, or a trial's present implementation. */
export interface Arm {
  readonly route: Route;
  readonly implementation: Implementation | undefined;
}

function invokerOf(
  implementation: Implementation,
  method: RoutedMethod,
  trial: string,
): (call: Call) => unknown {
  const key = implementation.method ?? method.key;
  return ({ target, args, joinPoint }) => {
    const receiver = implementation.receiver(target) as Record<string | symbol, unknown>;
    const member = receiver[key];
    if (typeof member === 'function' && (method.kind === 'method' || implementation.method !== undefined)) {
      return (member as (...args: unknown[]) => unknown).apply(receiver, args);
    }
    if (method.kind === 'getter') return member;
    throw new WeavingError(
      `The trial '${trial}' has no method ${String(key)} to serve ${joinPoint.label}. Add it.`,
    );
  };
}

/** The arms of one routed method. */
export class Arms {
  private readonly known = new Map<string, Arm>();

  constructor(
    private readonly experiment: LiveExperiment,
    private readonly member: ExperimentMember,
    private readonly method: RoutedMethod,
  ) {}

  get control(): Arm {
    return this.armFor(this.experiment.controlKey, undefined);
  }

  /** `undefined` for a trial that is killed, or has no implementation now. */
  available(key: string): Arm | undefined {
    const { experiment } = this;
    if (key === experiment.controlKey) return this.control;
    if (experiment.isKilled(key)) return undefined;
    const implementation = experiment.plan.members.get(this.member)?.trials.get(key)?.();
    return implementation && this.armFor(key, implementation);
  }

  get policy(): ErrorPolicy {
    return this.experiment.plan.members.get(this.member)?.onError ?? 'throw';
  }

  /** The keys to try after an error, in order. */
  get fallbackKeys(): readonly string[] {
    const { policy } = this;
    const { controlKey, keys } = this.experiment;
    if (typeof policy === 'object') return policy;
    return policy === 'throw' ? [] : policy === 'control' ? [controlKey] : [...keys.slice(1), controlKey];
  }

  private armFor(trial: string, implementation: Implementation | undefined): Arm {
    const known = this.known.get(trial);
    if (known !== undefined && known.implementation === implementation) return known;
    for (const key of this.known.keys()) if (!this.experiment.keys.includes(key)) this.known.delete(key);
    const route: Route = {
      experiment: this.experiment.name,
      trial,
      partition: implementation?.version ? `${trial}=${implementation.version}` : trial,
      invoke: implementation && invokerOf(implementation, this.method, trial),
    };
    const arm = { route, implementation };
    this.known.set(trial, arm);
    return arm;
  }
}
