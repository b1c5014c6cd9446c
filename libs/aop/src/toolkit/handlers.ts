import { WeavingError } from '../errors/weaving.error.js';
import { suggest } from '../options/suggest.js';
import type { JoinPoint } from '../weaving/join-point.js';
import { methodNamesOf } from '../weaving/members.js';

/**
 * For an option that names a handler method: returns a function that calls that method on `this`, with its aspects.
 * With a wrong name, the app fails to start.
 * @param aspect The decorator, such as `@Fallback`.
 */
export function methodAsHandler(
  aspect: string,
  name: string,
  { type, label, methodName }: JoinPoint,
): (this: object, ...args: unknown[]) => unknown {
  if (name === methodName) {
    throw new WeavingError(
      `${aspect} on ${label} names that very method. Name another, or on a class add '${name}' to except.`,
    );
  }
  const methods = methodNamesOf(type).filter((each) => each !== methodName);
  if (!methods.includes(name)) {
    throw new WeavingError(
      `${aspect} on ${label} names '${name}', which is no method of its class. ${suggest(name, methods)}`,
    );
  }
  return function (...args) {
    return (this as Record<string, (...args: unknown[]) => unknown>)[name]!(...args);
  };
}
