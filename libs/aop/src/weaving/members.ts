import { types } from 'node:util';
import { sharedState } from '../copies/shared-state.js';
import { isGateway } from '../nest/metadata.js';
import type { MemberKind } from './join-point.js';

export type Method = (this: unknown, ...args: unknown[]) => unknown;

/** A method, or one half of an accessor. */
export interface Member {
  readonly key: string | symbol;
  readonly kind: MemberKind;
}

export const LIFECYCLE_HOOKS: ReadonlySet<string | symbol> = new Set([
  'onModuleInit',
  'onApplicationBootstrap',
  'onModuleDestroy',
  'beforeApplicationShutdown',
  'onApplicationShutdown',
]);

const GATEWAY_HOOKS: ReadonlySet<string> = new Set(['afterInit', 'handleConnection', 'handleDisconnect']);

export const DESCRIPTOR_FIELD = { method: 'value', getter: 'get', setter: 'set' } as const;
const KINDS = Object.keys(DESCRIPTOR_FIELD) as MemberKind[];

/** Prototypes that extend a class only to pass `instanceof`. They take none of its aspects. */
export const standIns = sharedState('stand-ins', () => new WeakSet<object>());

const builtIn = new WeakMap<object, boolean>();

function sourceOf(code: object): string {
  return Function.prototype.toString.call(code);
}

function isBuiltIn(prototype: object): boolean {
  let answer = builtIn.get(prototype);
  if (answer === undefined) {
    const type: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
    answer = typeof type === 'function' && !types.isProxy(type) && sourceOf(type).endsWith('[native code] }');
    builtIn.set(prototype, answer);
  }
  return answer;
}

/** A prototype and its ancestors, nearest first, short of the language's own such as `Object` and `Map`. */
export function lineageOf(prototype: object | null): object[] {
  const lineage: object[] = [];
  for (
    let each = prototype;
    each !== null && !isBuiltIn(each);
    each = Object.getPrototypeOf(each) as object
  ) {
    lineage.push(each);
    if (standIns.has(each)) break;
  }
  return lineage;
}

export function kindsIn(descriptor: PropertyDescriptor): MemberKind[] {
  if (typeof descriptor.value === 'function') return ['method'];
  return KINDS.filter((kind) => typeof Reflect.get(descriptor, DESCRIPTOR_FIELD[kind]) === 'function');
}

export function ownFunction(prototype: object, { key, kind }: Member): Method | undefined {
  const descriptor = Object.getOwnPropertyDescriptor(prototype, key);
  const value: unknown = descriptor && Reflect.get(descriptor, DESCRIPTOR_FIELD[kind]);
  return typeof value === 'function' ? (value as Method) : undefined;
}

/** The members that instances have, own ones first. No getter is run. */
export function membersOf(lineage: readonly object[]): Member[] {
  const seen = new Set<string | symbol>(['constructor']);
  const members: Member[] = [];
  for (const prototype of lineage) {
    for (const key of Reflect.ownKeys(prototype)) {
      if (seen.has(key)) continue;
      seen.add(key);
      for (const kind of kindsIn(Object.getOwnPropertyDescriptor(prototype, key)!))
        members.push({ key, kind });
    }
  }
  return members;
}

/** The prototype that a member was written on. A mere copy of a parent's function does not count. */
export function definerOf(lineage: readonly object[], member: Member): object | undefined {
  let definer: object | undefined;
  for (const prototype of lineage) {
    if (!Object.hasOwn(prototype, member.key)) continue;
    if (definer === undefined || ownFunction(prototype, member) === ownFunction(definer, member))
      definer = prototype;
  }
  return definer;
}

/**
 * Whether a function that an instance holds was written as a field of its class, rather than given to it. A native
 * field names its function. A field that is compiled to an assignment does not, but its text is in the class.
 */
export function isWrittenAsField(
  lineage: readonly object[],
  key: string | symbol,
  property: Method,
): boolean {
  if (property.name !== '') return property.name === key;
  const text = sourceOf(property);
  return lineage.some(
    ({ constructor }) => typeof constructor === 'function' && sourceOf(constructor).includes(text),
  );
}

/** Whether a class-level use or a pointcut may take a member of `type` without naming it. */
export function isOrdinaryMethod({ key, kind }: Member, type: object = Object): boolean {
  if (kind !== 'method' || typeof key !== 'string' || LIFECYCLE_HOOKS.has(key)) return false;
  // Nobody has signed in when these run, and a refusal in one is an uncaught exception.
  return !(GATEWAY_HOOKS.has(key) && isGateway(type));
}

/** Whether a name fits a pattern in which `*` stands for any text. */
export function fitsPattern(pattern: string, name: string): boolean {
  if (pattern === '*') return true;
  const [first = '', ...rest] = pattern.split('*');
  const last = rest.pop();
  if (last === undefined) return name === first;
  if (!name.startsWith(first)) return false;
  let position = first.length;
  for (const part of rest) {
    position = name.indexOf(part, position);
    if (position === -1) return false;
    position += part.length;
  }
  return name.length - last.length >= position && name.endsWith(last);
}

/** The prototype of an instance of some class. A provider's value can be anything, even a proxy that throws. */
export function prototypeOf(instance: unknown): object | undefined {
  if (typeof instance !== 'object' || instance === null) return undefined;
  try {
    const prototype = Object.getPrototypeOf(instance) as object | null;
    return typeof prototype?.constructor === 'function' && !isBuiltIn(prototype) ? prototype : undefined;
  } catch {
    return undefined;
  }
}

/** The names of a class's methods, inherited and private ones too. Accessors and lifecycle hooks are left out. */
export function methodNamesOf(type: { prototype: object }): string[] {
  return membersOf(lineageOf(type.prototype))
    .filter((member) => isOrdinaryMethod(member))
    .map(({ key }) => key as string);
}
