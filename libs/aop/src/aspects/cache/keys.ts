import {
  copyText,
  currentFrame,
  encodeKey,
  groupsOf,
  identityOf,
  runUnobserved,
  tenantOf,
  Unkeyable,
  type Call,
  type Values,
} from '../../toolkit/index.js';
import { SOLE_INSTANCE, type InstanceIds } from './instance-ids.js';
import { isMemorable, type KeyMemo } from './key-memo.js';

/** Why there is no key, where the fault is in a function of the app and not in an argument. */
class FaultyKey extends Unkeyable {
  constructor(
    what: string,
    readonly cure: string,
  ) {
    super(what);
  }
}

const ONLY_UNDEFINED = new FaultyKey(
  'only undefined',
  'Check what the key function reads. If that is optional, add ?? null.',
);

const CLASS_CURE = 'For a class, an entry in cache.types works too.';

/** What a key holds that it cannot, and the cure. */
export function explainKey(problem: Unkeyable): string {
  const cure =
    problem instanceof FaultyKey
      ? problem.cure
      : `Give it a key function that returns plain data. ${CLASS_CURE}`;
  return `${problem.what}. ${cure}`;
}

/** The values that make a call's key. A list of several from `key` stands for as many arguments. */
export function keyValuesOf(
  { target, args }: Call,
  key: ((...args: unknown[]) => unknown) | undefined,
): unknown[] | Unkeyable {
  if (key === undefined) return args;
  const given = key.apply(target, args);
  // Most often a property that the argument does not have, which would put all callers in one entry.
  const isMissing = Array.isArray(given)
    ? given.length > 0 && given.every((part) => part === undefined)
    : given === undefined;
  if (isMissing) return ONLY_UNDEFINED;
  return Array.isArray(given) && given.length > 1 ? given : [given];
}

/** All that is known of who calls, as a key. A caller whose roles or attributes changed is another caller. */
export function callerKey(values: Values): string | Unkeyable {
  const { caller } = currentFrame();
  try {
    return values.key(
      [caller?.read('principal'), identityOf(caller), groupsOf(caller), caller?.read('attributes') ?? {}],
      { anyOrder: true },
    );
  } catch {
    return new Unkeyable('a fact that cannot be read');
  }
}

export function personalKey(key: string, caller: string): string {
  return `${key}@${caller}`;
}

/** How all keys start for one instance, tenant and trial. */
interface Prefix {
  readonly instance: string;
  readonly tenant: string | undefined;
  readonly partition: string | undefined;
  readonly text: string;
  readonly known: Map<unknown, string>;
}

const MOST_PREFIXES = { tenants: 256, each: 8 };

/** Builds the keys of one cached method: its instance, the tenant, the trial, the app's scope and the arguments. */
export class Keys {
  private recent: Prefix | undefined;
  private recentOwner: object | undefined;
  /** By tenant. Calls take turns between tenants and trials, and building a prefix costs more than a whole hit. */
  private readonly prefixes = new Map<string | undefined, Prefix[]>();

  /**
   * @param id Starts every key, and tells this method from the others of the process.
   * @param instances Absent for a scoped provider, whose instances share their entries.
   */
  constructor(
    readonly id: string,
    private readonly instances: InstanceIds | undefined,
    private readonly scope: (() => unknown) | undefined,
    private readonly memo: KeyMemo,
    private readonly values: Values,
  ) {}

  instanceOf(target: object | undefined): string {
    return (target && this.instances?.of(target)) ?? SOLE_INSTANCE;
  }

  of(
    target: object,
    partition: string | undefined,
    values: readonly unknown[] | Unkeyable,
  ): string | Unkeyable {
    if (values instanceof Unkeyable) return values;
    if (this.scope !== undefined || values.length !== 1 || !isMemorable(values[0])) {
      return this.withEncoded(target, partition, this.values.key(values));
    }
    const { text, known } = this.prefix(target, partition);
    let key = known.get(values[0]);
    if (key === undefined)
      this.memo.add(text, known, values[0], (key = text + (encodeKey(values) as string)));
    return key;
  }

  /** Without a `target`, the key is for the class's only instance. */
  withEncoded(
    target: object | undefined,
    partition: string | undefined,
    values: string | Unkeyable,
  ): string | Unkeyable {
    if (typeof values !== 'string') return values;
    const { text } = this.prefix(target, partition);
    if (this.scope === undefined) return text + values;
    // An enclosing entry has the same scope in its own key.
    const scope = this.values.key([runUnobserved(this.scope)]);
    return typeof scope === 'string'
      ? `${text}${scope}|${values}`
      : new FaultyKey(
          `${scope.what} from cache.scope`,
          `Make cache.scope synchronous, and return plain data. ${CLASS_CURE}`,
        );
  }

  private prefix(target: object | undefined, partition: string | undefined): Prefix {
    const tenant = tenantOf(currentFrame().caller);
    const owner = this.instances === undefined ? undefined : target;
    const { recent } = this;
    const isRecent =
      recent !== undefined &&
      this.recentOwner === owner &&
      recent.tenant === tenant &&
      recent.partition === partition;
    if (isRecent) return recent;
    this.recentOwner = owner;
    return (this.recent = this.otherPrefix(this.instanceOf(owner), tenant, partition));
  }

  private otherPrefix(instance: string, given: string | undefined, partition: string | undefined): Prefix {
    const { prefixes } = this;
    const ofTenant = prefixes.get(given) ?? [];
    for (const each of ofTenant) if (each.instance === instance && each.partition === partition) return each;
    // The tenant may be a slice of a large text, and would keep all of that alive.
    const tenant = given && copyText(given);
    const text = `${this.id}${encodeKey([instance, tenant, partition]) as string}|`;
    const prefix = { instance, tenant, partition, text, known: this.memo.under(text) };
    if (prefixes.size >= MOST_PREFIXES.tenants) prefixes.clear();
    prefixes.set(tenant, [prefix, ...ofTenant].slice(0, MOST_PREFIXES.each));
    return prefix;
  }
}
