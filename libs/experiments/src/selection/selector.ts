import type { CallContext } from 'nestjs-weft';
import type { CheckedSelect } from '../definition/select.js';

/** A trial's key. `undefined` means that the caller has not entered, and gets the control. */
export type Choice = string | undefined;

/** One experiment's `select`, ready to run. */
export interface Selector {
  choose(context: CallContext): Choice | Promise<Choice>;
  /** Whether `choose` is known to return a promise. */
  readonly waits?: boolean;
  /** The flag, key, salt or seed that it goes by, for telemetry. */
  readonly subject?: string;
  /** Set where the choice is the name of a variant: who defined it. */
  readonly variantSource?: string;
}

/** What a mode knows of the experiment that it selects for. */
export interface SelectionTarget {
  readonly name: string;
  readonly controlKey: string;
  /** The control's key, then the trials' in code-unit order. */
  readonly keys: readonly string[];
}

/**
 * Prepares a selector, or throws an error that says why these settings cannot work. It also runs for settings
 * that are only being checked, so it must change nothing.
 */
export type Mode<Select = CheckedSelect> = (select: Select, target: SelectionTarget) => Selector;
