import type { Type } from '@nestjs/common';
import { callerMemory, ContextSlot, dependOnCaller } from '../context/scopes.js';
import { sharedState } from '../copies/shared-state.js';
import { isSameInstance } from '../nest/instrumented.js';
import { keepInScope } from '../shapes/streams.js';
import type { Plan } from './advice-planner.js';
import { isProtective, type Use } from './aspect-use.js';
import { immediateAdvice, type Advice } from './call.js';
import type { Entry } from './chain.js';
import type { JoinPoint } from './join-point.js';
import type { Member } from './members.js';
import { ownerOf, type Owner } from './ownership.js';
import { isProxyClass, tokenClassOf } from './token-protection.js';

/** A call that has passed the aspects of a proxy, on its way to the objects behind it. */
interface ForwardedCall {
  readonly member: Member;
  readonly args: readonly unknown[];
  readonly caller: unknown;
  readonly token: Type | undefined;
  readonly applied: readonly Use[];
  /** The classes that it has yet to reach. A second call of one is a call of its own. */
  readonly pending: Set<Owner>;
}

const forwarded = new ContextSlot<ForwardedCall>('forwarded-call', { affectsResults: false });

/** Nothing here costs a call anything until some proxy has a use that an object behind it may have too. */
export const sharing = sharedState('shared-uses', () => ({ exists: false }));

/** The uses that can reach a proxy and an object behind it alike: protection, and those of pointcuts. */
export function sharedUses({ uses }: Plan): Use[] {
  return uses.filter((use) => isProtective(use) || 'disabled' in use);
}

/**
 * Runs `work`, which forwards a proxy's call to one or more of `receivers`. The access checks and pointcuts that the
 * proxy has applied do not run again there. They still run for direct calls of a receiver, and its calls through
 * `this`.
 */
export function forwardCall(
  proxy: object,
  member: Member,
  args: readonly unknown[],
  receivers: readonly object[],
  work: () => unknown,
): unknown {
  const applied = sharing.exists ? ownerOf(proxy)?.sharedUsesAt(member) : undefined;
  if (applied === undefined || applied.length === 0) return work();
  const call: ForwardedCall = {
    member,
    args: args.slice(),
    caller: callerMemory(),
    token: tokenClassOf(proxy.constructor as Type),
    applied,
    pending: new Set(receivers.flatMap((receiver) => ownerOf(receiver) ?? [])),
  };
  const result = call.pending.size === 0 ? work() : forwarded.run(call, work);
  // A fluent method must not hand out an object whose calls pass no check.
  if (receivers.some((receiver) => isSameInstance(result, receiver)))
    return applied.some(isProtective) ? proxy : result;
  return call.pending.size === 0 ? result : keepInScope(result, (step) => forwarded.run(call, step));
}

// What the compiler, Nest's injector and this package record.
const BOOKKEEPING = /^(design:|self:|optional:|scope:|__|Symbol\(nestjs-weft:)/;

function addsMetadata(target: unknown, base: unknown, key?: string | symbol): boolean {
  if (Object(target) !== target) return false;
  const read = (name: unknown, from: unknown): unknown =>
    Object(from) === from ? Reflect.getMetadata(name, from as object, key!) : undefined;
  return Reflect.getMetadataKeys(target as object, key!).some(
    (name) => !BOOKKEEPING.test(String(name)) && read(name, target) !== read(name, base),
  );
}

/** An aspect may read its rules from metadata. The proxy has then checked the token's, and not those of `type`. */
function mayHaveOwnRules(type: Type, token: Type | undefined, { key, kind }: Member): boolean {
  const [own, base] = [type, token].map((each) => each?.prototype as Record<typeof key, unknown> | undefined);
  return (
    addsMetadata(type, token) ||
    addsMetadata(own, base, key) ||
    (kind === 'method' && addsMetadata(own?.[key], base?.[key]))
  );
}

// A check reads the principal, which keeps a cache entry around it to that caller. So must its absence.
const alreadyChecked = immediateAdvice((call, next) => {
  dependOnCaller();
  return next(call);
});

/** A method's entry that leaves out what a proxy in front of it has just applied to the same call. */
export function entryBehindProxies(
  owner: Owner,
  member: Member,
  { type }: JoinPoint,
  plan: Plan,
  compose: (advice: readonly Advice[]) => Entry,
): Entry {
  const whole = compose(plan.advice);
  if (sharedUses(plan).length === 0) return whole;
  if (isProxyClass(type)) sharing.exists = true;

  const composeWithout = (applied: readonly Use[], keepsProtection: boolean): Entry =>
    compose(
      plan.uses.flatMap((use, index) => {
        if (!applied.includes(use) || (keepsProtection && isProtective(use))) return plan.advice[index]!;
        return isProtective(use) ? alreadyChecked : [];
      }),
    );
  const shortened = new WeakMap<readonly Use[], { same: Entry; changed: Entry }>();

  const entryFor = (args: readonly unknown[]): Entry => {
    const call = forwarded.get();
    if (call?.member.key !== member.key || call.member.kind !== member.kind) return whole;
    if (!call.pending.delete(owner)) return whole;
    let entries = shortened.get(call.applied);
    if (entries === undefined) {
      const changed = composeWithout(call.applied, true);
      const same = mayHaveOwnRules(type, call.token, member) ? changed : composeWithout(call.applied, false);
      shortened.set(call.applied, (entries = { same, changed }));
    }
    // A decorator class may pass on other arguments, or call as somebody else. Nobody has checked that call.
    const isSame =
      call.caller === callerMemory() &&
      args.every((argument, index) => Object.is(argument, call.args[index])) &&
      call.args.every((argument, index) => Object.is(argument, args[index]));
    return isSame ? entries.same : entries.changed;
  };
  return (target, args) => (sharing.exists ? entryFor(args) : whole)(target, args);
}
