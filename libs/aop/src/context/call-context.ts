import { GivenCaller, type Caller, type CallerFacts, type ContextValues, type Principal } from './caller.js';
import { cancellationOf } from './cancellation.js';
import { currentFrame, frames, type Frame } from './frame.js';

const NO_GROUPS: readonly string[] = Object.freeze([]);
const NO_ATTRIBUTES: Readonly<Record<string, unknown>> = Object.freeze({});

/** Who is calling. Outside a request or `runWithContext`, every field is empty. */
export interface CallContext {
  /** The current user, whom `@Authorize` checks. */
  readonly principal: Principal | undefined;
  /** The tenant's id. It is part of every cache key. */
  readonly tenant: string | undefined;
  /** The id by which experiments assign a user to a trial. */
  readonly identity: string | undefined;
  /** The user's groups, for feature flag targeting. */
  readonly groups: readonly string[];
  /** Data for experiment audiences and your own rules. */
  readonly attributes: Readonly<Record<string, unknown>>;
  /** The same as `currentSignal()`. */
  readonly signal: AbortSignal | undefined;
}

// Ids are often numbers at run time, and must hash and compare as the same text everywhere.
function asText(value: string | null | undefined): string | undefined {
  if (typeof value === 'string') return value === '' ? undefined : value;
  return value === undefined || value === null ? undefined : String(value as unknown as number);
}

/** The tenant of a frame's caller. */
export function tenantOf(caller: Caller | undefined): string | undefined {
  return asText(caller?.read('tenant'));
}

/** The identity of a frame's caller: by default, the principal's id. */
export function identityOf(caller: Caller | undefined): string | undefined {
  return asText(caller?.read('identity') ?? caller?.read('principal')?.id);
}

/** The groups of a frame's caller: by default, the principal's roles. */
export function groupsOf(caller: Caller | undefined): readonly string[] {
  return caller?.read('groups') ?? caller?.read('principal')?.roles ?? NO_GROUPS;
}

class FrameContext implements CallContext {
  readonly #frame: Frame;

  constructor(frame: Frame) {
    this.#frame = frame;
  }

  get principal(): Principal | undefined {
    return this.#consult()?.read('principal') ?? undefined;
  }

  // Every cache key holds the tenant, so reading it makes no result personal.
  get tenant(): string | undefined {
    return tenantOf(this.#frame.caller);
  }

  get identity(): string | undefined {
    return identityOf(this.#consult());
  }

  get groups(): readonly string[] {
    return groupsOf(this.#consult());
  }

  get attributes(): Readonly<Record<string, unknown>> {
    return this.#consult()?.read('attributes') ?? NO_ATTRIBUTES;
  }

  get signal(): AbortSignal | undefined {
    return this.#frame.cancellation?.signal;
  }

  toJSON(): CallerFacts {
    const { principal, tenant, identity, groups, attributes } = this;
    return { principal, tenant, identity, groups, attributes };
  }

  [Symbol.for('nodejs.util.inspect.custom')](): CallerFacts {
    return this.toJSON();
  }

  // The reader's frame counts, not this one: a context may be fetched before a cached method reads it.
  #consult(): Caller | undefined {
    currentFrame().influences?.addCaller();
    return this.#frame.caller;
  }
}

const FACTS: ReadonlyArray<string | symbol> = [
  'principal',
  'tenant',
  'identity',
  'groups',
  'attributes',
  'signal',
];

// Spreading an object sees only its own properties, and own getters would cost far more to make than a Proxy.
const WITH_OWN_FACTS: ProxyHandler<FrameContext> = {
  get: (context, name) => context[name as keyof FrameContext],
  ownKeys: () => FACTS,
  getOwnPropertyDescriptor: (context, name) =>
    FACTS.includes(name)
      ? { get: () => context[name as keyof CallContext], enumerable: true, configurable: true }
      : undefined,
};

/** The context of the running call. If a cached method reads the user from it, each user gets their own entry. */
export function currentContext(): CallContext {
  const frame = currentFrame();
  frame.influences?.addContext();
  return new Proxy(new FrameContext(frame), WITH_OWN_FACTS);
}

/** Like `currentContext()`, but faster, for use in aspects. Spreading it copies nothing. */
export function peekContext(): CallContext {
  return new FrameContext(currentFrame());
}

/**
 * Aborts on a time limit, when another `@Hedge` attempt wins, or with the caller's signal. `undefined` if nothing can
 * abort.
 */
export function currentSignal(): AbortSignal | undefined {
  return currentFrame().cancellation?.signal;
}

function hasFacts(values: ContextValues): boolean {
  for (const name in values) if (name !== 'signal') return true;
  return values instanceof FrameContext;
}

function factsOf(values: ContextValues): CallerFacts {
  return values instanceof FrameContext ? values.toJSON() : { ...values };
}

/** Runs `work` with the given context, and returns its result. Omitted fields are inherited. */
export function runWithContext<Result>(values: ContextValues, work: () => Result): Result {
  const { caller, cancellation, influences, slots } = currentFrame();
  const { signal } = values;
  const frame: Frame = {
    caller: caller === undefined || hasFacts(values) ? new GivenCaller(factsOf(values), caller) : caller,
    cancellation: signal ? cancellationOf(signal) : 'signal' in values ? undefined : cancellation,
    influences,
    slots,
  };
  return frames.run(frame, work);
}
