import type { Abstract, Type } from '@nestjs/common';
import { WeavingError, type AspectUse, type CalledAspect, type ResultOf } from 'nestjs-weft';
import { checkOptions } from 'nestjs-weft/toolkit';
import type { Observable } from 'rxjs';
import { z } from 'zod';
import { codeSettingsSchema, type CheckedSettings, type ExperimentSettings } from '../definition/settings.js';

/** The experiment options that methods and services have in common. */
export interface MemberOptions<
  Result = unknown,
  Text extends string = never,
  Mode extends string = string,
> extends Omit<ExperimentSettings<Result, Text, Mode>, 'trials'> {
  /** Aspects around each attempt of this member. They see `call.experiment` and `call.trial`. */
  aspects?: readonly CalledAspect[];
}

/** What `shadow.compare` gets from a method: its result, or for a stream the list of its items. */
type Compared<Member> = unknown extends Member
  ? unknown
  : Member extends (...args: never[]) => Observable<unknown> | AsyncIterable<unknown>
    ? ResultOf<Member>[]
    : ResultOf<Member>;

/** What names a method's trial. */
export type TrialName = string | symbol | Type | Abstract<unknown>;

/**
 * Those of the trials that are classes without the member `Key`. An abstract class may be the token of one that has
 * it. `keyof` misses a private member, but a class with one cannot pass as having an optional public one.
 */
type Lacking<Trial, Key extends string | symbol> = Trial extends Type & { prototype: infer Instance }
  ? Key extends keyof Instance
    ? never
    : Instance extends object & { [Name in Key]?: unknown }
      ? Trial
      : never
  : never;

/** The result of `Experiment(…)`. It can only decorate a method that each trial's class has too. */
export type ExperimentUse<Member, Trial> = <Key extends string | symbol>(
  target: object,
  key?: string extends Key
    ? string | symbol
    : [Lacking<Trial, Key>] extends [never]
      ? Key
      : { missingInTrial: Lacking<Trial, Key> },
  descriptor?: { value?: Member },
) => void;

/** The options of `@Experiment`. */
export interface ExperimentOptions<
  Member = unknown,
  Text extends string = never,
  Mode extends string = string,
  Trial extends TrialName = TrialName,
> extends MemberOptions<Compared<Member>, Text, Mode> {
  /** By key: a sibling method's name, a provider that has a method of the same name, or `plugin:<id>/<alias>`. */
  trials?: Readonly<Record<string, Trial>>;
}

export interface CheckedMemberOptions<Trial> {
  readonly name: string;
  readonly trials: ReadonlyArray<readonly [string, Trial]>;
  readonly aspects: readonly AspectUse<never>[];
  readonly settings: CheckedSettings;
}

export const aspectsSchema = z
  .array(z.custom<AspectUse<never>>((use) => typeof use === 'function', 'expected an aspect, such as Log()'))
  .default([]);

export const tokenSchema = z.custom<string | symbol | Type>(
  (token) =>
    typeof token === 'function' || typeof token === 'symbol' || (typeof token === 'string' && token !== ''),
  'expected a class or a name. If it is undefined, look for an import cycle',
);

/** Splits a member's options into its own and the experiment's settings, and checks both. */
export function checkMemberOptions<Trial>(
  subject: string,
  trialSchema: z.ZodType<Trial>,
  { name, trials, aspects, ...settings }: Record<string, unknown>,
): CheckedMemberOptions<Trial> {
  if (typeof name !== 'string' || name.trim() === '') {
    throw new WeavingError(`${subject} needs the experiment's name, such as 'pricing'.`);
  }
  const schema = z.object({
    trials: z.record(z.string().min(1), trialSchema).default({}),
    aspects: aspectsSchema,
  });
  const own = checkOptions(subject, schema, { trials, aspects });
  return {
    name,
    trials: Object.entries(own.trials),
    aspects: own.aspects,
    settings: checkOptions(subject, codeSettingsSchema, settings),
  };
}
