// Weaver.proxy(). The object's own code always gets the real object as `this`, which alone has its #private fields.
import { inspect } from 'node:util';
import type { Type } from '@nestjs/common';
import { z } from 'zod';
import { WeavingError } from '../errors/weaving.error.js';
import { checkOptions, optionsObject } from '../options/check-options.js';
import { shapeOfFunction } from '../shapes/returns.decorator.js';
import { isPlainPromise } from '../shapes/shape.js';
import type { CallSiteChain, CallSites } from './call-sites.js';
import { prototypeOf, type Method } from './members.js';
import { ProxiedMethod } from './promise-readers.js';
import {
  checkRules,
  isClass,
  isObjectOrFunction,
  mayBeMadeUp,
  mergeRules,
  requirePaths,
  rulesBelow,
  selectedPaths,
  type ProxyRules,
  type Rule,
} from './proxy-rules.js';

/** The options of `Weaver.proxy()`. */
export interface ObjectProxyOptions {
  /** The object's name in events and health. Objects with different names share no breaker. Default: its class's name. */
  name?: string;
}

const optionsSchema = optionsObject({ name: z.string().min(1).optional() });

const classIds = new WeakMap<object, number>();
let classes = 0;

function idOf(prototype: object): number {
  if (!classIds.has(prototype)) classIds.set(prototype, ++classes);
  return classIds.get(prototype)!;
}

/** A Proxy must repeat what a frozen target says. So the target is an empty object, and the traps ask the real one. */
function emptyTargetFor(real: object): object {
  const target = typeof real === 'function' ? function (): void {}.bind(undefined) : {};
  return Object.defineProperty(target, inspect.custom, { value: () => real, configurable: true });
}

/** What the proxies of one object, of its nested objects and of its methods have in common. */
class ProxyTree {
  readonly root: object;
  /** The real object or function behind each proxy. */
  readonly reals = new WeakMap<object, object>();
  /** The proxy of each object, for a method that returns one of them. */
  readonly proxies = new WeakMap<object, object>();
  private readonly chains = new Map<string, CallSiteChain>();

  constructor(
    private readonly sites: CallSites,
    private readonly object: object,
    private readonly name: string,
    rules: readonly Rule[],
  ) {
    this.root = new Forwarder(this, object, undefined, [], rules).proxy;
  }

  realOf(value: unknown): unknown {
    return this.reals.get(value as object) ?? value;
  }

  /** A fluent method returns its object, and the next call must not miss the aspects. */
  outward(result: unknown): unknown {
    // A promise with more to it, such as a pager, has to stay that very object.
    if (isPlainPromise(result)) return result.then(this.proxyOf);
    return this.proxyOf(result);
  }

  chainFor(
    owner: object,
    method: Method,
    path: readonly string[],
    rules: readonly Rule[],
  ): CallSiteChain | undefined {
    const { uses, shape = shapeOfFunction(method) } = mergeRules(rules);
    if (uses.length === 0) return undefined;
    const methodName = path.join('.');
    const prototype = prototypeOf(this.object);
    // Object literals from one factory have the same code, and count as one class.
    const kind = prototype === undefined ? Function.prototype.toString.call(method) : idOf(prototype);
    const id = JSON.stringify([this.name, methodName, kind]);
    const key = `${shape} ${id}`;
    const type = (prototypeOf(owner)?.constructor ?? Object) as Type;
    const site = { id, className: this.name, methodName, type, implementation: method };
    if (!this.chains.has(key)) this.chains.set(key, this.sites.obtain(this.root, site, uses, shape));
    return this.chains.get(key);
  }

  private readonly proxyOf = (value: unknown): unknown => this.proxies.get(value as object) ?? value;
}

/** The traps for one object or function. */
class Forwarder implements ProxyHandler<object> {
  readonly proxy: object;
  /** Each member as it was last read, and what stands for it. */
  private readonly members = new Map<string | symbol, { readonly value: object; readonly shown: object }>();
  private readonly chain: CallSiteChain | undefined;

  /** @param owner The object that `real` was read from. */
  constructor(
    private readonly tree: ProxyTree,
    private readonly real: object,
    private readonly owner: object | undefined,
    private readonly path: readonly string[],
    private readonly rules: readonly Rule[],
  ) {
    this.proxy = new Proxy(emptyTargetFor(real), this);
    const isMethod = typeof real === 'function' && owner !== undefined;
    this.chain = isMethod ? tree.chainFor(owner, real as Method, path, rules) : undefined;
    tree.reals.set(this.proxy, real);
    if (!isMethod && !tree.proxies.has(real)) tree.proxies.set(real, this.proxy);
  }

  apply(_: object, self: unknown, given: unknown[]): unknown {
    const { tree, chain, owner } = this;
    const method = this.real as Method;
    const args = given.map((each) => (typeof each === 'function' ? each : tree.realOf(each)));
    if (chain === undefined) return tree.outward(Reflect.apply(method, owner ?? self, args));
    // An async function or a generator cannot add anything to what it returns.
    if (shapeOfFunction(method) !== undefined) return tree.outward(chain.entryFor(method)(owner!, args));
    return ProxiedMethod.of(method).run(chain, owner!, args, (result) => tree.outward(result));
  }

  get(_: object, key: string | symbol): unknown {
    const value: unknown = Reflect.get(this.real, key);
    if (!isObjectOrFunction(value)) return value;
    let member = this.members.get(key);
    if (member?.value !== value) this.members.set(key, (member = { value, shown: this.show(key, value) }));
    return member.shown;
  }

  set(_: object, key: string | symbol, value: unknown): boolean {
    return Reflect.set(this.real, key, this.tree.realOf(value));
  }

  construct(_: object, args: unknown[]): object {
    return Reflect.construct(this.real as Method, args) as object;
  }

  has(_: object, key: string | symbol): boolean {
    return Reflect.has(this.real, key);
  }

  ownKeys(): Array<string | symbol> {
    return Reflect.ownKeys(this.real);
  }

  getOwnPropertyDescriptor(target: object, key: string | symbol): PropertyDescriptor | undefined {
    const descriptor = Reflect.getOwnPropertyDescriptor(this.real, key);
    if (descriptor === undefined) return undefined;
    const { get, set } = descriptor as { get?: unknown; set?: unknown };
    const read = (): unknown => this.get(target, key);
    const write = (value: unknown): boolean => this.set(target, key, value);
    const access =
      'value' in descriptor
        ? { value: read() }
        : { ...(get ? { get: read } : {}), ...(set ? { set: write } : {}) };
    return { ...descriptor, ...access, configurable: true };
  }

  defineProperty(_: object, key: string | symbol, descriptor: PropertyDescriptor): boolean {
    // The empty target could not vouch for a property that is there for good.
    if (descriptor.configurable === false) return false;
    const value = 'value' in descriptor && { value: this.tree.realOf(descriptor.value) };
    return Reflect.defineProperty(this.real, key, { ...descriptor, ...value });
  }

  deleteProperty(_: object, key: string | symbol): boolean {
    return Reflect.deleteProperty(this.real, key);
  }

  getPrototypeOf(): object | null {
    return Reflect.getPrototypeOf(this.real);
  }

  setPrototypeOf(_: object, prototype: object | null): boolean {
    return Reflect.setPrototypeOf(this.real, prototype);
  }

  preventExtensions(): boolean {
    return false;
  }

  private show(key: string | symbol, value: object): object {
    const { tree, real } = this;
    if (key === 'constructor' || Array.isArray(value) || isClass(value)) return value;
    // `call`, `apply` and `bind` have to get this proxy as `this`, and not the bare method.
    if (typeof real === 'function' && (key === 'call' || key === 'apply' || key === 'bind')) return value;
    const rules = typeof key === 'string' ? rulesBelow(this.rules, real, key) : [];
    const leadsOn = ({ steps }: Rule): boolean =>
      steps.length > 0 && (mayBeMadeUp(value, steps) || selectedPaths(value, steps).length > 0);
    if (typeof value !== 'function' && !rules.some(leadsOn)) return tree.proxies.get(value) ?? value;
    return new Forwarder(tree, value, real, [...this.path, String(key)], rules).proxy;
  }
}

export function proxyObject<Target extends object>(
  sites: CallSites,
  object: Target,
  given: ProxyRules,
  options: ObjectProxyOptions = {},
): Target {
  if (!isObjectOrFunction(object) || Array.isArray(object) || isClass(object)) {
    throw new WeavingError('Weaver.proxy() needs an object with methods, such as new Sdk().');
  }
  const className = prototypeOf(object)?.constructor.name || 'Object';
  const { name = className } = checkOptions('Weaver.proxy()', optionsSchema, options);
  const subject = `Weaver.proxy() of ${name}`;
  const rules = checkRules(subject, given);
  const paths = rules.flatMap((rule) => requirePaths(subject, object, rule));
  const { root } = new ProxyTree(sites, object, name, rules);
  try {
    // Reading a method makes its chain, so that bad options show now and describe() lists it.
    for (const path of paths) path.reduce((holder, key) => Reflect.get(holder, key) as object, root);
  } catch (error) {
    sites.release(root);
    throw error;
  }
  return root as Target;
}
