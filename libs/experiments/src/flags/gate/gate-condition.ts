import {
  currentFrame,
  OnceLogger,
  type AccessConditions,
  type Dependency,
  type Eventually,
  type JoinPoint,
} from 'nestjs-weft/toolkit';
import { featureGateOptionsSchema, type CheckedFeatureGateOptions } from './feature-gate.options.js';
import type { GateFlags } from './gate-flags.js';

/** A cache hit cannot wait for OpenFeature, so no entry that rests on its answer holds for another call. */
const NEVER_HOLDS: Dependency = { restrictsAccess: true, current: () => undefined };

const KIND = 'featureGate';

/** Lets a stored result be checked against the gates that it has passed, also by a process that never ran them. */
export function defineGateConditions(conditions: AccessConditions, flags: GateFlags): void {
  const log = new OnceLogger('FeatureGate');
  conditions.define(KIND, (terms) => {
    let options: CheckedFeatureGateOptions;
    try {
      options = featureGateOptionsSchema.parse(JSON.parse(terms));
    } catch {
      return false;
    }
    return new GateCondition(options, flags, 'a replayed result', conditions, log).isOpen();
  });
}

/** Decides whether one gate is open, and tells the caches around it what their result rests on. */
export class GateCondition {
  readonly names: readonly string[];
  // One for each answer. A cache keeps a dependency's first state alone, and one load may meet both.
  private readonly wasOpen: Dependency = { restrictsAccess: true, current: () => this.current() };
  private readonly wasClosed: Dependency = { ...this.wasOpen };
  private readonly terms: string;

  constructor(
    private readonly options: CheckedFeatureGateOptions,
    private readonly flags: GateFlags,
    private readonly label: string,
    private readonly conditions: AccessConditions,
    private readonly log = new OnceLogger('FeatureGate'),
  ) {
    this.terms = JSON.stringify({ all: options.all, any: options.any });
    this.names = [...new Set([...(options.all ?? []), ...(options.any ?? [])])];
  }

  /** For the aspects inside the gate, which may hand the method's result to another method. */
  requireFor(joinPoint: JoinPoint): void {
    this.conditions.require(joinPoint, KIND, this.terms);
  }

  /** For the current caller. It never throws or rejects. */
  isOpen(): Eventually<boolean> {
    const { influences } = currentFrame();
    if (!this.needsOpenFeature()) {
      const isOpen = this.holds((flag) => this.flags.isOn(flag, this.label, true));
      // The answer itself, since a flag that goes by chance or by the clock may not give it twice.
      influences?.addDependency(isOpen ? this.wasOpen : this.wasClosed, isOpen);
      return isOpen;
    }
    if (influences !== undefined) {
      influences.addDependency(NEVER_HOLDS, true);
      this.log.warn(
        'cache',
        `${this.label} has a @FeatureGate that asks OpenFeature, and was called under a cache, which cannot reuse ` +
          'such a result. Move the @Cache to the gated method, where it runs after the gate.',
      );
    }
    return this.askAll();
  }

  private async askAll(): Promise<boolean> {
    const { flags, label, names } = this;
    const answers = await Promise.all(
      names.map(async (flag) =>
        flags.isRemote(flag) ? flags.isOnRemotely(flag, label) : flags.isOn(flag, label, true),
      ),
    );
    return this.holds((flag) => answers[names.indexOf(flag)]!);
  }

  private current(): boolean | undefined {
    return this.needsOpenFeature()
      ? undefined
      : this.holds((flag) => this.flags.isOn(flag, this.label, false));
  }

  private needsOpenFeature(): boolean {
    return this.names.some((flag) => this.flags.isRemote(flag));
  }

  private holds(isOn: (flag: string) => boolean): boolean {
    const { all, any } = this.options;
    const isOpen = (all?.every(isOn) ?? true) && (any?.some(isOn) ?? true);
    // Here, since a cache's hit on a gated result passes through this too.
    if (isOpen) this.conditions.met(KIND, this.terms);
    return isOpen;
  }
}
