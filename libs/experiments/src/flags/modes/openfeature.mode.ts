import type { CallContext } from 'nestjs-weft';
import type { OpenFeatureSelect } from '../../definition/select.js';
import { wordsOf, type Naming } from './naming.js';
import type { Choice, Mode } from '../../selection/selector.js';

interface Details {
  readonly value: unknown;
  readonly reason?: string | undefined;
  readonly errorCode?: string | undefined;
  readonly errorMessage?: string | undefined;
}

/** The standard reason for a flag that is turned off, and LaunchDarkly's. */
const TURNED_OFF: ReadonlyArray<string | undefined> = ['DISABLED', 'OFF'];

/** The part of an `@openfeature/server-sdk` client that is used, so that apps without the SDK do not need its types. */
export interface OpenFeatureClient {
  getBooleanDetails(flag: string, fallback: boolean, context?: never): Promise<Details>;
  getStringDetails(flag: string, fallback: string, context?: never): Promise<Details>;
  addHandler?(event: never, handler: () => void): void;
  removeHandler?(event: never, handler: () => void): void;
}

// What is unknown is left out, so that it does not hide the app's own global or transaction context.
export function evaluationContext({ identity, tenant, groups, attributes }: CallContext): never {
  return {
    ...attributes,
    ...(tenant !== undefined && { tenant }),
    ...(groups.length > 0 && { groups: [...groups] }),
    ...(identity !== undefined && { targetingKey: identity }),
  } as never;
}

/** OpenFeature cannot be asked for a flag's type, so this tries both, starting with the one that last worked. */
class FlagOfEitherType {
  constructor(
    private readonly client: OpenFeatureClient,
    private isBoolean: boolean,
  ) {}

  /** Gives nothing where there is no such flag. */
  async read(flag: string, context: never): Promise<Details | undefined> {
    let failure: Details | undefined;
    for (const isBoolean of [this.isBoolean, !this.isBoolean]) {
      const details = await (isBoolean
        ? this.client.getBooleanDetails(flag, false, context)
        : this.client.getStringDetails(flag, '', context));
      if (details.errorCode === undefined) {
        this.isBoolean = isBoolean;
        return details;
      }
      if (details.errorCode !== 'FLAG_NOT_FOUND') failure ??= details;
    }
    if (failure === undefined) return undefined;
    throw new Error(`OpenFeature answered ${failure.errorCode} for '${flag}'. ${failure.errorMessage ?? ''}`);
  }
}

export function openFeatureMode(client: () => OpenFeatureClient, naming: Naming): Mode<OpenFeatureSelect> {
  return (select, { name, controlKey, keys }) => {
    const { flag = wordsOf(name).join('-'), trial = keys.length === 2 ? keys[1] : undefined } = select;
    const namesFor = naming('openfeature', flag, name);
    const flags = new FlagOfEitherType(client(), trial !== undefined);

    function choiceOf(value: unknown): Choice {
      if (keys.includes(String(value))) return String(value);
      if (value === false) return controlKey;
      if (value !== true) return undefined;
      if (trial !== undefined) return trial;
      throw new Error(
        `the flag '${flag}' is boolean, and there are several trials. Name one in select.trial.`,
      );
    }

    return {
      waits: true,
      subject: flag,
      variantSource: 'openfeature',
      choose: async (context) => {
        const [names, passed] = [namesFor(), evaluationContext(context)];
        for (const each of names) {
          const details = await flags.read(each, passed);
          if (details?.value === undefined) continue;
          const choice = choiceOf(details.value);
          // Nobody can enter a trial while the flag is off, so nobody enters the control either.
          return choice === controlKey && TURNED_OFF.includes(details.reason) ? undefined : choice;
        }
        return undefined;
      },
    };
  };
}
