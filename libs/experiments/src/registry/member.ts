import type { Type } from '@nestjs/common';
import type { CallShape, MemberKind } from 'nestjs-weft';
import type { CheckedSettings } from '../definition/settings.js';

/** A method or getter that an experiment routes. */
export interface RoutedMethod {
  readonly key: string | symbol;
  readonly kind: MemberKind;
  readonly shape: CallShape | 'unknown';
  /** Whether every trial must have it. One that only the control shows may be a private helper. */
  readonly required: boolean;
}

/** The code behind a trial, as things stand. A new version of it is a new object. */
export interface Implementation {
  /** Tells versions apart, for caches and breakers. It is the same in every process for the same code. */
  readonly version: string;
  /** The object to call, given the instance or proxy that the app called. */
  receiver(target: object): object;
  /** The method to call, where it is not the one that was called. */
  readonly method?: string;
  /** Told of each call's start and real end, for an implementation that must drain. */
  readonly calls?: { enter(): void; leave(): void };
}

/** A trial's implementation now. `undefined` means the control. */
export type TrialLookup = () => Implementation | undefined;

/** How code names a trial: as something at hand, or as a provider or plugin that has to be found. */
export type TrialReference = { readonly implementation: Implementation } | { readonly provider: unknown };

/** One decorated method, or one service, of an experiment. */
export interface ExperimentMember {
  /** `Class.method`, or the token's name. */
  readonly label: string;
  /** The name of the service's token, or of the method's class. */
  readonly serviceName: string;
  /** The class whose calls are routed: the method's, or the service's proxy. */
  readonly type: Type;
  readonly methods: readonly RoutedMethod[];
  readonly trials: ReadonlyMap<string, TrialReference>;
  /** The settings in its decorator or `provideExperiment`. */
  readonly settings: CheckedSettings;
}

/** Supplies the trials that name a plugin. */
export interface PluginSource {
  /** Asked on every call. Give the same object for as long as the implementation stays the same. */
  resolve(reference: string, member: ExperimentMember): Implementation | undefined;
}

/** Why `candidate`, an instance or a prototype, cannot stand in for `member`. No getter is run. */
export function misfitOf(
  candidate: object,
  { methods }: Pick<ExperimentMember, 'methods'>,
  isPrototype = false,
): string | undefined {
  // A field can stand in for a getter, but only an instance shows its fields.
  const missing = methods.filter(
    ({ key, kind, required }) => required && !(key in candidate) && (kind === 'method' || !isPrototype),
  );
  return missing.length === 0 ? undefined : `lacks ${missing.map(({ key }) => String(key)).join(', ')}`;
}
