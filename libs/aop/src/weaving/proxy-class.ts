import type { Abstract, Type } from '@nestjs/common';
import { tokenName } from '../options/token.js';
import { siteOf } from './declarations.js';
import { forwardCall, sharing } from './forwarded-call.js';
import { ensureSites } from './install.js';
import type { MemberKind } from './join-point.js';
import {
  definerOf,
  DESCRIPTOR_FIELD,
  LIFECYCLE_HOOKS,
  lineageOf,
  membersOf,
  ownFunction,
  standIns,
} from './members.js';
import { READY_WEAVER } from './ownership.js';
import { primaryProtection, setWritten, tokenProtection, writtenAs } from './token-protection.js';
import { declaredShape, Returns } from '../shapes/returns.decorator.js';
import type { CallShape } from '../shapes/shape.js';

/** A method, getter or setter of a proxy. */
export interface ProxyMember {
  /** Its name or symbol. */
  readonly key: string | symbol;
  /** A method, a getter or a setter. */
  readonly kind: MemberKind;
  /** Its shape, if that is declared. */
  readonly shape?: CallShape | undefined;
  /** The number of declared parameters. */
  readonly length?: number;
  /** The original function, whose parameter names tell `@Log` what to redact. */
  readonly written?: (...args: never[]) => unknown;
}

// Nest would await a proxy that has `then`, and would run a forwarded lifecycle hook a second time.
const NEVER_FORWARDED: ReadonlySet<string | symbol> = new Set([
  ...LIFECYCLE_HOOKS,
  'then',
  'constructor',
  READY_WEAVER,
]);

const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;

export function isForwarded(key: string | symbol): boolean {
  return !NEVER_FORWARDED.has(key);
}

/** The methods and accessors that a class has at run time, including inherited ones, with their shapes. */
export function proxyMembersOf(type: Type | Abstract<unknown>): ProxyMember[] {
  const lineage = lineageOf(type.prototype as object);
  return membersOf(lineage)
    .filter(({ key }) => isForwarded(key))
    .map((member) => {
      const definer = definerOf(lineage, member)!;
      const written = siteOf(definer, member)?.implementation ?? ownFunction(definer, member)!;
      const shape =
        member.kind === 'setter' ? 'value' : declaredShape(definer, member.key, written, member.kind);
      return { ...member, shape, length: written.length, written: writtenAs(written) };
    });
}

/** How a proxy class relates to the objects behind it. */
export interface ProxyClassOptions<State> {
  /** The objects that calls are forwarded to. They skip the aspects that the proxy applied. Default: the state. */
  readonly receivers?: (state: State) => readonly object[];
  /** The default implementation. If it extends the token, it may remove or replace the token's protective aspects. */
  readonly primary?: Type | undefined;
  /** The classes that may be used instead of `primary`, if any. They then get its protective aspects too. */
  readonly alternatives?: ReadonlyArray<Type | undefined>;
  /** `'behind'` if every receiver has the token's protective aspects, so the proxy needs none. Default: `'proxy'`. */
  readonly protection?: 'proxy' | 'behind';
}

/**
 * Generates a proxy class with real methods for a token. It passes `instanceof` for a class token and has its
 * protective aspects, but none of its code or other aspects. Pointcuts and decorators apply to it as to any class.
 * @param implement Returns each member's body. `State` is what the instance was constructed with.
 */
export function createProxyClass<State>(
  token: unknown,
  members: readonly ProxyMember[],
  implement: (member: ProxyMember) => (state: State, args: unknown[]) => unknown,
  {
    receivers = (state) => (isObject(state) ? [state] : []),
    primary,
    alternatives,
    protection = 'proxy',
  }: ProxyClassOptions<State> = {},
): Type & { stateOf(proxy: object): State } {
  // A symbol rather than a private name, so that the methods also work through an ES Proxy.
  const STATE = Symbol('state');
  class Proxied {
    declare readonly [STATE]: State;

    constructor(state: State) {
      Object.defineProperty(this, STATE, { value: state });
    }

    static stateOf(this: void, proxy: object): State {
      return (proxy as Proxied)[STATE];
    }
  }
  const { prototype } = Object.defineProperty(Proxied, 'name', { value: tokenName(token) });
  standIns.add(prototype);
  if (typeof token === 'function') Object.setPrototypeOf(prototype, token.prototype as object);
  for (const key of [...LIFECYCLE_HOOKS, 'then']) {
    if (key in prototype) Object.defineProperty(prototype, key, { value: undefined, configurable: true });
  }
  const declared = [token, primary].map((type) =>
    typeof type === 'function' ? proxyMembersOf(type as Type) : [],
  );
  for (const member of members) {
    if (!isForwarded(member.key)) continue;
    const { key, kind, shape, length = 0, written } = member;
    const body = implement(member);
    const forward = function (this: Proxied, ...args: unknown[]): unknown {
      const state = this[STATE];
      if (!sharing.exists) return body(state, args);
      return forwardCall(this, member, args, receivers(state), () => body(state, args));
    };
    Object.defineProperties(forward, {
      name: { value: String(key) },
      length: { value: length },
    });
    // A parameter is secret if the token or the class that serves says so.
    const [ofToken, ofPrimary] = declared.map((list) =>
      list.find((each) => each.key === key && each.kind === kind),
    );
    setWritten(forward, [ofToken?.written, written, ofPrimary?.written]);
    const descriptor = { [DESCRIPTOR_FIELD[kind]]: forward, configurable: true };
    Object.defineProperty(prototype, key, kind === 'method' ? { ...descriptor, writable: true } : descriptor);
    if (shape !== undefined && kind !== 'setter') Returns(shape)(prototype, key, {});
  }
  for (const member of protection === 'proxy' ? members.filter(({ key }) => isForwarded(key)) : []) {
    const added = primary && alternatives ? primaryProtection(primary, member, alternatives) : [];
    const uses = [...new Set([...tokenProtection(token, member, primary), ...added])];
    if (uses.length === 0) continue;
    ensureSites([prototype], [member]);
    siteOf(prototype, member)!.tokenUses = uses;
  }
  return Proxied;
}
