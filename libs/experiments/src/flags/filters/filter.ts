import type { SettingsProblem } from '../../definition/problem.js';

/** Whom a flag is evaluated for. Read only what is needed: a read makes an enclosing cache entry personal. */
export interface Subject {
  readonly identity: string | undefined;
  readonly groups: readonly string[];
  /** Whether it was passed in, and is not the context. */
  readonly given?: boolean;
}

export type Condition = (subject: Subject) => boolean;

/** Reports something well-formed that can never match. The flag still answers, as it does in Microsoft's library. */
export type Warn = (path: SettingsProblem['path'], message: string) => void;

/** Turns a filter's parameters into its test, once per flag. Throws a ZodError for malformed ones. */
export type FilterCompiler = (parameters: unknown, flag: string, warn: Warn) => Condition;

export const never: Condition = () => false;
export const always: Condition = () => true;

export function isInAny(groups: readonly string[], wanted: ReadonlySet<string>): boolean {
  for (const group of groups) if (wanted.has(group)) return true;
  return false;
}
