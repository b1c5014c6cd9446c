import { causesOf, fieldsOf, membersOf } from '../causes.js';
import { exceptionStatusOf } from '../failures.js';
import type { ErrorKind } from './rule.js';
import { RULES } from './rules.js';

function firstKnownIn(error: unknown): { cause: unknown; kind: ErrorKind } | undefined {
  try {
    for (const cause of causesOf(error)) {
      for (const rule of RULES) {
        const kind = rule(fieldsOf(cause));
        if (kind !== undefined) return { cause, kind };
      }
    }
  } catch {
    // Reading an error must not replace it with another.
  }
  return undefined;
}

/** The kind of several errors together. They are an answer only if each of them is one. */
export function kindOfAll(kinds: ReadonlyArray<ErrorKind | undefined>): ErrorKind | undefined {
  if (kinds.every((kind) => kind === kinds[0])) return kinds[0];
  if (kinds.includes('transient')) return 'transient';
  return kinds.every((kind) => kind === 'permanent' || kind === 'refusal') ? 'refusal' : undefined;
}

/**
 * Classifies an error by the built-in rules. It follows `cause` and drivers' wrappers, and the outermost recognised
 * error decides. In an aspect, inject `ErrorClassifier`, which applies the app's `errors.classify` first.
 */
export function classifyError(error: unknown): ErrorKind {
  return (
    firstKnownIn(error)?.kind ??
    kindOfAll(
      causesOf(error)
        .flatMap(membersOf)
        .map((member) => firstKnownIn(member)?.kind),
    ) ??
    (exceptionStatusOf(error) === 500 ? 'transient' : 'unknown')
  );
}

/** The outermost error in the `cause` chain that a built-in rule recognises, or else the error itself. */
export function decidingCauseOf(error: unknown): unknown {
  return firstKnownIn(error)?.cause ?? error;
}
