import type { ForeignError } from '../causes.js';

export const ERROR_KINDS = ['transient', 'permanent', 'refusal', 'abort', 'unknown'] as const;

/**
 * The kind of an error, which decides how aspects handle it.
 * - `transient`: another attempt may succeed.
 * - `permanent`: the service is healthy, and would return the same error again.
 * - `refusal`: this app does not allow the caller to do it.
 * - `abort`: the call was cancelled.
 * - `unknown`: no rule recognises the error. It is treated as transient.
 */
export type ErrorKind = 'transient' | 'permanent' | 'refusal' | 'abort' | 'unknown';

/** Knows the errors of one library by their fields, so that it need not load it. Causes are not its job. */
export type Rule = (error: ForeignError) => ErrorKind | undefined;

/** Makes a look-up from lists of names or codes. */
export function kindTable(
  lists: Partial<Record<ErrorKind, ReadonlyArray<string | number>>>,
): (key: unknown) => ErrorKind | undefined {
  const kinds = new Map<unknown, ErrorKind>();
  for (const kind of ERROR_KINDS) lists[kind]?.forEach((key) => kinds.set(key, kind));
  return (key) => kinds.get(key);
}

/** The name of an error and of each class that it extends, for libraries whose errors have no other mark. */
export function namesOf(error: ForeignError): unknown[] {
  const names = [error.name];
  for (let each: unknown = error; names.length < 10 && (each = Object.getPrototypeOf(each)) !== null;)
    names.push((each as object).constructor?.name);
  return names;
}
