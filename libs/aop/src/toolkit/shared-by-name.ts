import { inspect, isDeepStrictEqual } from 'node:util';
import { WeavingError } from '../errors/weaving.error.js';
import { onRelease } from '../weaving/disposal.js';
import type { GuardedMethod } from './guarded-method.js';

type Terms = Readonly<Record<string, unknown>>;

interface Shared<State> {
  readonly name: string;
  readonly isNamed: boolean;
  readonly state: State;
  readonly users: Map<GuardedMethod, Terms>;
}

/** The first option in which `terms` differ from those of a method that uses the state. */
function disagreement(
  { users }: Shared<unknown>,
  terms: Terms,
): [string, GuardedMethod, unknown] | undefined {
  for (const [option, value] of Object.entries(terms)) {
    const [user, agreed] = [...users].find(([, each]) => Object.hasOwn(each, option)) ?? [];
    if (user !== undefined && !isDeepStrictEqual(value, agreed![option]))
      return [option, user, agreed![option]];
  }
  return undefined;
}

/** A new version of a plugin may bring other options, while the old one still ends its calls. */
function isSuperseded({ users }: Shared<unknown>, { joinPoint: { version } }: GuardedMethod): boolean {
  const isOther = (other: string | undefined): boolean => other !== undefined && other !== version;
  return version !== undefined && [...users.keys()].every(({ joinPoint }) => isOther(joinPoint.version));
}

/**
 * The states of one aspect in one app: one for each `name`, and one for each decorated method without a name. A state
 * is dropped when the last of its methods is released.
 */
export class SharedByName<State> {
  private readonly entries = new Set<Shared<State>>();
  private readonly named = new Map<string, Shared<State>>();
  private readonly defaultNames = new Set<string>();

  /**
   * Returns the state for a decorated method: the one with that name, or else a new one.
   * @param terms The options that must be equal for all methods with the same name. An absent option matches any value.
   * @param create Gets the name. By default that is `Class.method`, with a number if it is not unique.
   */
  obtain(
    method: GuardedMethod,
    name: string | undefined,
    terms: Terms,
    create: (name: string) => State,
  ): State {
    let shared = name === undefined ? this.ofCallSite(method, terms) : this.named.get(name);
    const conflict = shared && disagreement(shared, terms);
    if (conflict !== undefined && !isSuperseded(shared!, method)) {
      const [option, first, agreed] = conflict;
      throw new WeavingError(
        `${method.aspect} on ${method.label} shares the name '${name}' with ${first.label}, but its ${option} is ` +
          `${inspect(terms[option])} and there it is ${inspect(agreed)}. ` +
          'Give both the same options, for example from one preset, or different names.',
      );
    }
    if (shared === undefined || conflict !== undefined) {
      const own = name ?? this.defaultName(method.label);
      shared = { name: own, isNamed: name !== undefined, state: create(own), users: new Map() };
      if (shared.isNamed) this.named.set(own, shared);
      else this.defaultNames.add(own);
      this.entries.add(shared);
    }
    const joined = shared;
    joined.users.set(method, terms);
    onRelease(method.joinPoint, () => this.leave(joined, method));
    return joined.state;
  }

  /** The states that some method uses. */
  get all(): State[] {
    return [...this.entries].map(({ state }) => state);
  }

  /** A policy that is made again carries on with the state that it had, where the options still agree. */
  private ofCallSite({ joinPoint }: GuardedMethod, terms: Terms): Shared<State> | undefined {
    const { callSite } = joinPoint;
    if (callSite === undefined) return undefined;
    return [...this.entries].find((shared) => {
      const users = [...shared.users.keys()].map((user) => user.joinPoint);
      const isEarlier = users[0]?.callSite === callSite && !users.includes(joinPoint);
      return isEarlier && !shared.isNamed && disagreement(shared, terms) === undefined;
    });
  }

  private leave(shared: Shared<State>, method: GuardedMethod): void {
    shared.users.delete(method);
    if (shared.users.size > 0) return;
    this.entries.delete(shared);
    if (!shared.isNamed) this.defaultNames.delete(shared.name);
    else if (this.named.get(shared.name) === shared) this.named.delete(shared.name);
  }

  private defaultName(label: string): string {
    let name = label;
    for (let count = 2; this.defaultNames.has(name); count++) name = `${label}#${count}`;
    return name;
  }
}
