import { AssertionError } from 'node:assert';
import { inspect } from 'node:util';
import { WeavingError } from '../errors/weaving.error.js';
import { isAlike } from './is-alike.js';

/** Sets what a stubbed call does. Chain several for successive calls. The last one repeats. */
export interface StubAnswers<Args extends unknown[], Result> {
  /** Returns `value`. */
  returns(value: Result): StubAnswers<Args, Result>;
  /** Returns a promise of `value`. */
  resolves(value: Awaited<Result>): StubAnswers<Args, Result>;
  /** Throws `error` synchronously. */
  throws(error: unknown): StubAnswers<Args, Result>;
  /** Returns a rejected promise. */
  rejects(error: unknown): StubAnswers<Args, Result>;
  /** Calls `implementation` with the arguments, and returns its result. */
  does(implementation: (...args: Args) => Result): StubAnswers<Args, Result>;
}

/** A method of a stub. Setting a result on it replaces its default result, and more can be chained to that. */
export interface StubMethod<Args extends unknown[], Result> extends StubAnswers<Args, Result> {
  /** The arguments of each call so far. */
  readonly calls: readonly Args[];
  /** Sets up the calls whose arguments are deeply equal to these. */
  when(...args: Args): StubAnswers<Args, Result>;
  /** Throws an `AssertionError` unless the method was called `times` times, by default at least once. */
  verify(expected?: { times?: number; with?: Args }): void;
  /** Forgets the calls and the set-up. */
  reset(): void;
}

type Answer = (...args: unknown[]) => unknown;

class Script implements StubAnswers<unknown[], unknown> {
  private readonly answers: Answer[] = [];
  private position = 0;

  next(): Answer | undefined {
    return this.answers[Math.min(this.position++, this.answers.length - 1)];
  }

  does(implementation: Answer): this {
    this.answers.push(implementation);
    return this;
  }

  returns(value: unknown): this {
    return this.does(() => value);
  }

  resolves(value: unknown): this {
    return this.does(() => Promise.resolve(value));
  }

  throws(error: unknown): this {
    return this.does(() => {
      throw error;
    });
  }

  rejects(error: unknown): this {
    return this.does(() => Promise.reject(error));
  }
}

const show = (args: unknown[]): string =>
  `(${args.map((each) => inspect(each, { breakLength: Infinity })).join(', ')})`;

function verify(label: string, calls: unknown[][], expected: { times?: number; with?: unknown[] }): void {
  const { times, with: args, ...unknown } = expected;
  if (typeof expected !== 'object' || Object.keys(unknown).length > 0) {
    throw new WeavingError(`${label}.verify() got ${inspect(expected)}. Pass { times, with }.`);
  }
  const count = calls.filter((call) => args === undefined || isAlike(call, args)).length;
  if (times === undefined ? count > 0 : count === times) return;
  throw new AssertionError({
    message:
      `Expected ${times ?? 'at least 1'} call(s) of ${label}${args ? show(args) : ''}, but there were ${count}. ` +
      `All calls: ${calls.map(show).join(', ') || 'none'}.`,
  });
}

export function createStubMethod(label: string, given?: Answer): Answer & StubMethod<unknown[], unknown> {
  const calls: unknown[][] = [];
  const particular: Array<{ args: unknown[]; script: Script }> = [];
  let general: Script | undefined;
  const start = (): Script => (general = new Script());

  function method(this: unknown, ...args: unknown[]): unknown {
    calls.push(args);
    const script = particular.findLast((each) => isAlike(each.args, args))?.script ?? general;
    const answer = script?.next() ?? given;
    if (answer !== undefined) return answer.apply(this, args);
    throw new WeavingError(
      `The stub has no answer for ${label}${show(args)}. Set one up with returns(), resolves() or does().`,
    );
  }

  return Object.assign(method, {
    calls,
    returns: (value) => start().returns(value),
    resolves: (value) => start().resolves(value),
    throws: (error) => start().throws(error),
    rejects: (error) => start().rejects(error),
    does: (implementation) => start().does(implementation),
    when(...args) {
      const script = new Script();
      particular.push({ args, script });
      return script;
    },
    verify: (expected = {}) => verify(label, calls, expected),
    reset() {
      calls.length = particular.length = 0;
      general = undefined;
    },
  } satisfies StubMethod<unknown[], unknown>);
}
