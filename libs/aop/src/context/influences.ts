/** Something besides the arguments that a result depends on, such as an experiment's routing. */
export interface Dependency {
  /** Its state now, for the current caller. A result holds for as long as this stays `===`. */
  current(): unknown;
}

/** What went into a result that is being computed for a cache. Enclosing computations learn of it too. */
export class Influences {
  /** Whether the computation has consulted the caller. */
  caller = false;
  /** Whether it has fetched `currentContext()`, which its result could hold on to and read later. */
  context = false;
  /** Each dependency, with its state when it was first consulted. */
  dependencies: Map<Dependency, unknown> | undefined = undefined;

  /** @param onCaller Runs when the caller is first consulted. */
  constructor(
    private readonly enclosing: Influences | undefined,
    private readonly onCaller?: () => void,
  ) {}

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

  addDependency(dependency: Dependency, state: unknown): void {
    this.dependencies ??= new Map();
    if (!this.dependencies.has(dependency)) this.dependencies.set(dependency, state);
    this.enclosing?.addDependency(dependency, state);
  }
}
