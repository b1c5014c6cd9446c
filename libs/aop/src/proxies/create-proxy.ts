import type { Type } from '@nestjs/common';
import { isSameInstance } from '../nest/instrumented.js';
import { useOf } from '../weaving/aspect-use.js';
import type { Advice } from '../weaving/call.js';
import { composeChain, type Entry } from '../weaving/chain.js';
import { adviceFromHooks, areHooks, type Hooks } from '../weaving/hooks.js';
import { MethodJoinPoint } from '../weaving/join-point.js';
import type { Method } from '../weaving/members.js';
import { WeavingError } from '../errors/weaving.error.js';
import { classOf, forwardTo, instanceMembers } from './offered-members.js';
import { createProxyClass, isForwarded, type ProxyMember } from '../weaving/proxy-class.js';

// Serialisers, test runners and promise libraries probe for these, and must not be answered with a method.
const PROBES: ReadonlySet<string> = new Set(['toJSON', 'asymmetricMatch', '$$typeof', 'nodeType']);

function toAdvice(given: unknown, index: number): Advice {
  if (areHooks(given)) return adviceFromHooks(given);
  if (typeof given === 'function' && useOf(given) === undefined) return given as Advice;
  throw new WeavingError(
    `createProxy() cannot use its advice number ${index + 1}. Pass (call, next) => … or { before, returned, threw }. ` +
      'A decorator such as Retry() needs an app: provide the object, and select it with a pointcut.',
  );
}

function chainFor(type: Type, member: ProxyMember, advice: readonly Advice[], method: Method): Entry {
  const { key, kind, shape, written = method } = member;
  return composeChain(
    advice,
    method,
    new MethodJoinPoint(type, String(key), kind, written, shape, () => false),
  );
}

function proxyAround(target: object, advice: readonly Advice[]): object {
  const type = classOf(target);
  const name = type?.name ?? 'Object';
  const Proxied: Type = createProxyClass<undefined>(
    type ?? name,
    instanceMembers(target),
    (member) => {
      const reach = (args: unknown[]): unknown => {
        const result = forwardTo(target, member, args, name);
        // A fluent method must not hand out the target, whose calls pass no advice.
        return isSameInstance(result, target) ? proxy : result;
      };
      if (member.kind !== 'method' || typeof member.key === 'symbol') return (_, args) => reach(args);
      let entry: Entry | undefined;
      return (_, args) =>
        (entry ??= chainFor(type ?? Proxied, member, advice, (...given) => reach(given)))(target, args);
    },
    { receivers: () => [target], protection: 'behind' },
  );
  const proxy = new Proxied(undefined) as object;
  return proxy;
}

// With neither a target nor a class, a method is known only once it is asked for.
function proxyWithoutTarget(advice: readonly Advice[]): object {
  const Proxied = createProxyClass('Proxy', [], () => () => undefined);
  const methods = new Map<string, Method>();
  const methodFor = (key: string): Method => {
    const entry = chainFor(Proxied, { key, kind: 'method' }, advice, () => {
      throw new WeavingError(
        `${key}() went past the last advice of a proxy that has no target. ` +
          'Answer in the advice without calling next(), or give createProxy() a target.',
      );
    });
    return (...args) => entry(proxy, args);
  };
  const proxy: object = new Proxy(new Proxied() as object, {
    get(blank, key): unknown {
      if (typeof key === 'symbol' || key in blank || !isForwarded(key) || PROBES.has(key))
        return Reflect.get(blank, key);
      if (!methods.has(key)) methods.set(key, methodFor(key));
      return methods.get(key);
    },
  });
  return proxy;
}

/**
 * Creates an object whose method calls run through `advice`, outermost first, and then `target`. It needs no app.
 * Without a target, every property is a method, and the advice must return the result.
 */
export function createProxy<Service extends object>(
  target: Service | undefined,
  ...advice: Array<Advice | Hooks>
): Service {
  const checked = advice.map(toAdvice);
  if (target === undefined) return proxyWithoutTarget(checked) as Service;
  if (typeof target === 'object' && target !== null) return proxyAround(target, checked) as Service;
  throw new WeavingError(
    `createProxy() needs an object or undefined as its target, but got ${target === null ? 'null' : `a ${typeof target}`}.`,
  );
}
