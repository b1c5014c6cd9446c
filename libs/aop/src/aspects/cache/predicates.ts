import { isPromise } from '../../weaving/shapes/shape.js';
import { WeavingError } from '../../weaving/weaving.error.js';

/** What `when` or `unless` said. A promise would always count as yes. */
export function verdictOf(answer: unknown, option: 'when' | 'unless', label: string): boolean {
  if (!isPromise(answer)) return Boolean(answer);
  answer.catch(() => undefined);
  throw new WeavingError(
    `The cache's ${option} function on ${label} returned a promise. Make it synchronous.`,
  );
}
