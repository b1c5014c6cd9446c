import { NoPointcuts, WeavingError, type CallContext } from 'nestjs-weft';
import { andThen, ensureInjectable } from 'nestjs-weft/toolkit';
import { types } from 'node:util';
import { announce } from '../definition/declarations.js';
import { BUILT_IN_MODES, type CustomSelect } from '../definition/select.js';
import type { Choice, Mode } from './selector.js';

/** Who is calling, and what there is to choose from. */
export interface SelectionContext extends CallContext {
  /** The experiment's name. */
  readonly experiment: string;
  /** Every key, the control's first. */
  readonly trials: readonly string[];
}

type Answer = string | null | undefined;

/** A provider marked `@SelectionMode`. */
export interface TrialSelector<Settings = CustomSelect> {
  /** Returns a trial's key. If it returns nothing or an unknown key, or throws, the control runs. */
  select(settings: Settings, context: SelectionContext): Answer | Promise<Answer>;
}

const MODE_NAME = Symbol.for('nestjs-weft:selection-mode');

/** Marks a provider as the {@link TrialSelector} for `select: { mode: name }`. */
export function SelectionMode(name: string): ClassDecorator {
  return (type) => {
    if (
      typeof name !== 'string' ||
      name === '' ||
      BUILT_IN_MODES.some((mode) => mode === name.toLowerCase())
    ) {
      throw new WeavingError(
        `@SelectionMode on ${type.name} needs a name other than ${BUILT_IN_MODES.join(', ')}.`,
      );
    }
    announce({ kind: 'mode', name });
    Reflect.defineMetadata(MODE_NAME, name, type);
    ensureInjectable(type);
    NoPointcuts()(type);
  };
}

export function modeNameOf(type: unknown): string | undefined {
  return typeof type === 'function'
    ? (Reflect.getMetadata(MODE_NAME, type) as string | undefined)
    : undefined;
}

const asChoice = (answer: unknown): Choice => (typeof answer === 'string' ? answer : undefined);

export function customMode(provider: TrialSelector): Mode<CustomSelect> {
  if (typeof provider.select !== 'function') {
    throw new WeavingError(`${provider.constructor.name} has no select(settings, context) method. Add one.`);
  }
  const returnType = Reflect.getMetadata('design:returntype', provider, 'select') as unknown;
  // An instrumented provider hands out a plain wrapper of its method.
  const written: unknown = Object.hasOwn(provider, 'select')
    ? Object.getOwnPropertyDescriptor(provider, 'select')?.value
    : Reflect.get(Object.getPrototypeOf(provider) as object, 'select');
  return (select, { name, keys }) => ({
    waits: types.isAsyncFunction(written) || returnType === Promise,
    choose: (context) => {
      const { principal, tenant, identity, groups, attributes } = context;
      const answer = provider.select(select, {
        principal,
        tenant,
        identity,
        groups,
        attributes,
        experiment: name,
        trials: keys,
        get signal() {
          return context.signal;
        },
      });
      return andThen(answer, asChoice);
    },
  });
}
