// A generator does not show whether it has been read, so one that is passed to a call is made to tell.
import { types } from 'node:util';
import { sharedState } from '../copies/shared-state.js';
import type { Call } from '../weaving/call.js';

// Asking for the iterator counts: a stream that is made of it starts to read only later.
const USES = ['next', 'return', 'throw', Symbol.iterator, Symbol.asyncIterator];

const wasUsed = sharedState('watched-generators', () => new WeakMap<object, boolean>());

function watch(generator: unknown): void {
  if (!types.isGeneratorObject(generator) || wasUsed.has(generator)) return;
  const uses = USES.filter((key) => key in generator);
  if (!Object.isExtensible(generator) || uses.some((key) => Object.hasOwn(generator, key))) return;
  wasUsed.set(generator, false);
  for (const key of uses) {
    const use = Reflect.get(generator, key) as (...args: unknown[]) => unknown;
    const value = (...args: unknown[]): unknown => {
      wasUsed.set(generator, true);
      return use.apply(generator, args);
    };
    Object.defineProperty(generator, key, { value, writable: true, configurable: true });
  }
}

/** Call it before the first attempt, so that `oneUseArgumentsOf` can tell that a generator among the arguments is unread. */
export function watchGenerators({ args }: Call): void {
  for (let index = 0; index < args.length; index++) if (typeof args[index] === 'object') watch(args[index]);
}

/** Whether `value` is a generator that nobody has used since it was first passed to a call. */
export function isUnreadGenerator(value: object): boolean {
  return wasUsed.get(value) === false;
}
