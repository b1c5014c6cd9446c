import {
  givenArgumentsOf,
  hashText,
  peekContext,
  requireSynchronous,
  resourceKeyOf,
  WeavingError,
  type Call,
  type GuardedMethod,
  type Values,
} from '../../toolkit/index.js';
import type { CheckedIdempotentOptions } from './idempotent.options.js';

// A second try may have come through JSON, or from a release whose DTO has one more optional field.
const AS_DATA = { anyOrder: true, classesByName: true, skipUndefined: true };

const withoutAbsent = (args: readonly unknown[]): unknown[] =>
  args.slice(0, args.findLastIndex((each) => each !== undefined) + 1);

/** A fingerprint is the hash of the method's arguments, and then that of the caller's own, where those differ. */
export function isSameRequest(one: string, other: string): boolean {
  if (one === other) return true;
  const [parsed, given = parsed] = one.split(' ');
  const [otherParsed, otherGiven = otherParsed] = other.split(' ');
  return parsed === otherParsed || given === otherGiven;
}

/** Tells the calls of one method apart. Its callbacks are not hidden from a cache around it, since they pick the result. */
export class CallIdentity {
  constructor(
    private readonly options: CheckedIdempotentOptions,
    private readonly method: GuardedMethod,
    private readonly values: Values,
  ) {}

  /** A hash, so that a store holds nobody's id. `undefined` for a call without a key. */
  keyOf({ target, args }: Call): string | undefined {
    const { options, method } = this;
    const given = requireSynchronous(options.key.apply(target, args), 'key', method.label);
    const key = resourceKeyOf(given, this.values, method);
    return key && hashText(JSON.stringify(options.shared ? [key] : [key, ...this.caller()]));
  }

  fingerprintOf(call: Call): string {
    const { target, args } = call;
    const { fingerprint } = this.options;
    const { label } = this.method;
    const parts = fingerprint
      ? [requireSynchronous(fingerprint.apply(target, args), 'fingerprint', label)]
      : withoutAbsent(args);
    const text = this.values.key(parts, AS_DATA);
    if (typeof text === 'string') return hashText(text) + (fingerprint ? '' : this.givenPart(call, text));
    throw new WeavingError(
      `@Idempotent on ${label} cannot compare calls, because ${fingerprint ? 'its fingerprint holds' : 'the arguments hold'} ` +
        `${text.what}. Give it a fingerprint that returns plain data, such as fingerprint: (order) => order.`,
    );
  }

  /** A schema's default, such as the time or a new id, makes the parsed arguments of two equal calls differ. */
  private givenPart(call: Call, parsed: string): string {
    const given = givenArgumentsOf(call);
    const text = given && this.values.key(withoutAbsent(given), AS_DATA);
    return typeof text === 'string' && text !== parsed ? ` ${hashText(text)}` : '';
  }

  private caller(): Array<string | undefined> {
    const { principal, tenant } = peekContext();
    if (principal === undefined) return [tenant, undefined];
    const id: unknown = principal.id;
    const text = id === undefined || id === null ? '' : (id as string).toString();
    if (text !== '' && text !== '[object Object]') return [tenant, text];
    throw new WeavingError(
      `@Idempotent on ${this.method.label} keeps each principal's keys apart, but this caller's principal has no id. ` +
        'Give it one, for example with context.principal: principalFrom({ id: … }).',
    );
  }
}
