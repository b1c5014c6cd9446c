/** Something besides the arguments that a result depends on, such as an experiment's routing. */
export interface Dependency {
  /** Its current state, for the current caller. A cached result is valid while this stays `===`. */
  current(): unknown;
  /** Set it if this decides who may see the result. It is then checked for each caller, even with `shared: true`. */
  readonly restrictsAccess?: boolean;
}

/** A value that code reads from its async context and not from its arguments, such as a `ContextSlot`'s. */
export interface AmbientValue {
  /** The same for every reader of this value. */
  readonly key: unknown;
  /** For messages and keys. It is the same in every process. */
  readonly name: string;
  /** Its value in the current context. This read does not affect any cache. */
  peek(): unknown;
}

/** What a result depends on, collected while a cache loads it. Enclosing computations record the same. */
export class Influences {
  /** Whether the computation has read the current user. */
  caller = false;
  /** Whether it has called `currentContext()`, which its result could keep and read later. */
  context = false;
  /** Whether it has had to wait for a lock. A call that holds a lock must then not wait for it. */
  awaitsLock = false;
  /** Each dependency, with its state when it was first read. */
  dependencies: Map<Dependency, unknown> | undefined = undefined;

  /** The computation that this one is a part of. */
  enclosing: Influences | undefined;
  private hasEnded = false;

  /** @param onCaller Runs when the current user is first read. */
  constructor(
    enclosing: Influences | undefined,
    private onCaller?: () => void,
  ) {
    this.enclosing = enclosing?.running();
  }

  /** @internal This computation, or the nearest around it that has not ended. */
  running(): Influences | undefined {
    return this.hasEnded ? this.enclosing?.running() : this;
  }

  /**
   * Marks it as ended and unlinks ended enclosing computations, so that a job that restarts itself builds no endless
   * chain.
   */
  end(): void {
    this.hasEnded = true;
    this.onCaller = undefined;
    this.enclosing = this.enclosing?.running();
  }

  /** Whether `inner` is this computation, or a part of it. */
  encloses(inner: Influences | undefined): boolean {
    let each = inner;
    while (each !== this && each !== undefined) each = each.enclosing;
    return each === this;
  }

  addCaller(): void {
    if (this.caller) return;
    this.caller = true;
    this.onCaller?.();
    this.enclosing?.addCaller();
  }

  addContext(): void {
    if (this.context) return;
    this.context = true;
    this.enclosing?.addContext();
  }

  addLockWait(): void {
    this.awaitsLock = true;
    this.enclosing?.addLockWait();
  }

  addDependency(dependency: Dependency, state: unknown): void {
    this.dependencies ??= new Map();
    if (!this.dependencies.has(dependency)) this.dependencies.set(dependency, state);
    this.enclosing?.addDependency(dependency, state);
  }

  /** Records that the computation has read `value`. A cache keeps a separate result for each value. */
  addAmbient(ambient: AmbientValue, value: unknown): void {
    this.enclosing?.addAmbient(ambient, value);
  }
}
