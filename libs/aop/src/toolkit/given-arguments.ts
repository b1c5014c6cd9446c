import type { Call } from '../weaving/call.js';

const GIVEN = Symbol.for('nestjs-weft:given-arguments');

/** Call it before your aspect passes on other arguments than it got. `@Idempotent` then still knows a repeated call. */
export function keepGivenArguments(call: Call): void {
  call.attributes[GIVEN] ??= call.args;
}

/** The arguments as they were before an outer aspect replaced them, if it has called `keepGivenArguments`. */
export function givenArgumentsOf(call: Call): readonly unknown[] | undefined {
  return call.attributes[GIVEN] as unknown[] | undefined;
}
