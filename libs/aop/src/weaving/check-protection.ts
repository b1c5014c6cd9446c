import type { Type } from '@nestjs/common';
import { types } from 'node:util';
import { OnceLogger } from '../errors/once-logger.js';
import { WeavingError } from '../errors/weaving.error.js';
import { forwardsToClass } from '../nest/instrumented.js';
import type { Registration } from '../nest/nest-container.js';
import { tokenName } from '../options/token.js';
import { decoratorName, isProtective, type Use } from './aspect-use.js';
import {
  isOrdinaryMethod,
  isWrittenAsField,
  lineageOf,
  membersOf,
  prototypeOf,
  standIns,
  type Method,
} from './members.js';
import { isPlatformClass } from './platform-classes.js';
import { candidate, classNamed, selectsAnyClass, type CheckedPointcut } from './pointcuts.js';
import type { WovenClass } from './woven-class.js';

const logs = new WeakMap<Registration, OnceLogger>();
const forwarding = new WeakMap<Registration, boolean>();

function methodsOf(type: Type): string[] {
  return membersOf(lineageOf(type.prototype as object)).flatMap((member) =>
    isOrdinaryMethod(member, type) ? (member.key as string) : [],
  );
}

/** On an instance of a class, only those that were written as fields. The others are its dependencies. */
function functionProperties(instance: object, prototype: object | undefined): string[] {
  try {
    return Object.entries(Object.getOwnPropertyDescriptors(instance)).flatMap(([key, { value }]) => {
      if (typeof value !== 'function' || !isOrdinaryMethod({ key, kind: 'method' })) return [];
      if (prototype === undefined) return key;
      return !('prototype' in value) && isWrittenAsField(lineageOf(prototype), key, value as Method)
        ? key
        : [];
    });
  } catch {
    return [];
  }
}

function mayAnswer(proxy: object, key: string): boolean {
  try {
    return typeof Reflect.get(proxy, key) === 'function';
  } catch {
    // It may answer within a request, as the proxy providers of nestjs-cls do.
    return true;
  }
}

// Asked once, since a scoped factory comes here for each request.
function callsItsClass(instance: object, registration: Registration): boolean {
  if (!forwarding.has(registration)) forwarding.set(registration, forwardsToClass(instance));
  return forwarding.get(registration)!;
}

/** Throws where a pointcut names a provider, by its token or its class, and a method would still run unprotected. */
export function checkProtection(
  pointcuts: readonly CheckedPointcut[],
  registration: Registration,
  instance: object,
  woven: WovenClass | undefined,
): void {
  const prototype = prototypeOf(instance);
  // The proxies of this package apply the pointcuts of their token themselves.
  if (prototype !== undefined && standIns.has(prototype)) return;
  const { token, module } = registration;
  const type = prototype?.constructor as Type | undefined;
  const tokenClass = typeof token === 'function' ? (token as Type) : classNamed(tokenName(token));
  const classes = type === undefined ? [tokenClass] : [tokenClass, type];

  for (const { label, selects, excepts, within, methodPattern, uses } of pointcuts) {
    if (within !== undefined && !within.includes(module)) continue;
    const isNamed = (key: string): boolean =>
      classes.some((each) => selects(candidate(each, key))) &&
      !classes.some((each) => excepts(candidate(each, key))) &&
      !selectsAnyClass(selects, key);
    const rules = uses.filter(isProtective);
    const missingAt = (key: string): Use | undefined => rules.find((rule) => !woven?.hasRule(key, rule));
    const problemWith = (key: string): string =>
      `The pointcut ${label} puts ${decoratorName((missingAt(key) ?? rules[0]!).definition)} on ${tokenClass.name}.${key} in ${module.name}, but`;
    const refuse = (key: string, reason: string): never => {
      throw new WeavingError(
        `${problemWith(key)} ${reason}, or leave it out with the pointcut's except option.`,
      );
    };
    const properties = functionProperties(instance, prototype).filter(isNamed);
    const methods = type === undefined ? [] : methodsOf(type).filter(isNamed);
    const guesses = [...methodsOf(tokenClass), methodPattern ?? []].flat().filter(isNamed);

    if (type === undefined && properties.length > 0)
      refuse(properties[0]!, 'that provider has no class to weave. Provide an instance of a class');
    if (methods.length + guesses.length > 0 && types.isProxy(instance)) {
      const key = methods[0] ?? guesses.find((each) => mayAnswer(instance, each));
      if (key !== undefined && properties.length === 0 && !(type && callsItsClass(instance, registration)))
        refuse(key, 'that provider is a Proxy that does not call its class. Wrap it in a class');
    }
    const bare = methods.find(missingAt);
    if (bare !== undefined && isPlatformClass(type!))
      refuse(bare, `${type!.name} belongs to Node or rxjs, and is never woven. Provide a subclass of it`);
    if (bare !== undefined)
      refuse(
        bare,
        `that token provides a ${type!.name}, which it does not select. Select ${type!.name} too, with the same options`,
      );
    const field = properties.find(missingAt);
    if (field === undefined) continue;
    const reason = 'that is an arrow function, which cannot be woven. Make it a method';
    if (methods.length === 0) refuse(field, reason);
    if (!logs.has(registration)) logs.set(registration, new OnceLogger('Weaver'));
    logs.get(registration)!.warn(field, `${problemWith(field)} ${reason}.`);
  }
}
