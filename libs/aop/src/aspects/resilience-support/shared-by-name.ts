import { inspect, isDeepStrictEqual } from 'node:util';
import { WeavingError } from '../../weaving/weaving.error.js';
import type { GuardedMethod } from './guarded-method.js';

type Terms = Readonly<Record<string, unknown>>;

/** The states of one aspect in one app: one for each `name`, and one for each use that has none. */
export class SharedByName<State> {
  readonly all: State[] = [];
  private readonly named = new Map<string, { state: State; terms: Terms; label: string }>();
  private readonly labelCounts = new Map<string, number>();

  /**
   * @param terms The options on which all uses of one name must agree.
   * @param create Gets the name, which by default is `Class.method`, numbered where that is not unique.
   */
  obtain(
    method: GuardedMethod,
    name: string | undefined,
    terms: Terms,
    create: (name: string) => State,
  ): State {
    const { label, aspect } = method;
    const first = name === undefined ? undefined : this.named.get(name);
    if (first === undefined) {
      const state = create(name ?? this.uniqueName(label));
      if (name !== undefined) this.named.set(name, { state, terms, label });
      this.all.push(state);
      return state;
    }
    const option = Object.keys(terms).find((key) => !isDeepStrictEqual(terms[key], first.terms[key]));
    if (option === undefined) return first.state;
    throw new WeavingError(
      `${aspect} on ${label} shares the name '${name}' with ${first.label}, but its ${option} is ` +
        `${inspect(terms[option])} and there it is ${inspect(first.terms[option])}. ` +
        'Give both the same options, for example from one preset, or different names.',
    );
  }

  private uniqueName(label: string): string {
    const count = (this.labelCounts.get(label) ?? 0) + 1;
    this.labelCounts.set(label, count);
    return count === 1 ? label : `${label}#${count}`;
  }
}
