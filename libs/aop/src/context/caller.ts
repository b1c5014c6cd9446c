/** The current user, as `@Authorize` sees them. Add your own fields by augmenting this interface. */
export interface Principal {
  /** The user's id. Without it, the caller is anonymous. */
  id: string;
  /** The roles that `@Authorize('role')` checks. */
  roles?: string[];
  /** The permissions that `@Authorize({ permissions })` checks. */
  permissions?: string[];
}

/** The values of a call's context. */
export interface ContextValues {
  /** The current user, whom `@Authorize` checks. */
  principal?: Principal | undefined;
  /** The tenant's id. It is part of every cache key. */
  tenant?: string | undefined;
  /** The id by which experiments assign a user to a trial. Default: the principal's id. */
  identity?: string | undefined;
  /** The user's groups, for feature flag targeting. Default: the principal's roles. */
  groups?: readonly string[] | undefined;
  /** Data for experiment audiences and your own rules. It replaces the attributes of the enclosing context. */
  attributes?: Readonly<Record<string, unknown>> | undefined;
  /** The signal for `currentSignal()`. It replaces that of the enclosing context. */
  signal?: AbortSignal | undefined;
}

export type CallerFacts = Omit<ContextValues, 'signal'>;

/** Notes that last for one request or `runWithContext`, such as an experiment's decision. */
export interface CallerMemory {
  recall(key: object): unknown;
  remember(key: object, value: unknown): void;
}

interface Note {
  readonly key: object;
  value: unknown;
  readonly earlier: Note | undefined;
}

/** One request or job. A fact is read each time it is needed, because guards add the principal late. */
export abstract class Caller implements CallerMemory {
  // A list, since a request has few notes and a Map costs more to make than a routed call.
  declare private notes: Note | undefined;

  constructor() {
    this.notes = undefined;
  }

  abstract read<Name extends keyof CallerFacts>(name: Name): CallerFacts[Name];

  recall(key: object): unknown {
    return this.noteOn(key)?.value;
  }

  remember(key: object, value: unknown): void {
    const note = this.noteOn(key);
    if (note === undefined) this.notes = { key, value, earlier: this.notes };
    else note.value = value;
  }

  private noteOn(key: object): Note | undefined {
    let note = this.notes;
    while (note !== undefined && note.key !== key) note = note.earlier;
    return note;
  }
}

// `facts[name]` would be one lookup site for five names, which V8 cannot make fast.
function factOf<Name extends keyof CallerFacts>(facts: CallerFacts, name: Name): CallerFacts[Name] {
  if (name === 'identity') return facts.identity as CallerFacts[Name];
  if (name === 'tenant') return facts.tenant as CallerFacts[Name];
  return name === 'principal' ? (facts.principal as CallerFacts[Name]) : facts[name];
}

/** The facts given to `runWithContext`, over those of the enclosing caller. */
export class GivenCaller extends Caller {
  declare private readonly facts: CallerFacts;
  declare private readonly enclosing: Caller | undefined;

  constructor(facts: CallerFacts, enclosing: Caller | undefined) {
    super();
    // Merged, so that a job which starts its next run builds no chain. The test also knows another copy's class.
    const outer = enclosing as GivenCaller | undefined;
    const merges = outer?.facts !== undefined;
    this.facts = merges ? { ...outer.facts, ...facts } : facts;
    this.enclosing = merges ? outer.enclosing : enclosing;
  }

  read<Name extends keyof CallerFacts>(name: Name): CallerFacts[Name] {
    const { facts, enclosing } = this;
    const fact = factOf(facts, name);
    return fact !== undefined || enclosing === undefined || name in facts ? fact : enclosing.read(name);
  }
}
