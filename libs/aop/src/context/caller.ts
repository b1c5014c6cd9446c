/** Who is calling, as `@Authorize` sees it. */
export interface Principal {
  id: string;
  roles?: string[];
  permissions?: string[];
}

/** The facts of a call's context. */
export interface ContextValues {
  principal?: Principal | undefined;
  tenant?: string | undefined;
  /** What experiments assign by. Default: the principal's id. */
  identity?: string | undefined;
  /** What flags target. Default: the principal's roles. */
  groups?: readonly string[] | undefined;
  attributes?: Readonly<Record<string, unknown>> | undefined;
  signal?: AbortSignal | undefined;
}

export type CallerFacts = Omit<ContextValues, 'signal'>;

/** One request or job. A fact is read each time it is needed, because guards add the principal late. */
export abstract class Caller {
  /** What was decided once for this request or job, such as an experiment's trial. */
  memory: Map<object, unknown> | undefined = undefined;

  abstract read<Name extends keyof CallerFacts>(name: Name): CallerFacts[Name];
}

/** The facts given to `runWithContext`, over those of the enclosing caller. */
export class GivenCaller extends Caller {
  constructor(
    private readonly facts: CallerFacts,
    private readonly enclosing: Caller | undefined,
  ) {
    super();
  }

  read<Name extends keyof CallerFacts>(name: Name): CallerFacts[Name] {
    const fact = this.facts[name];
    return fact !== undefined || name in this.facts ? fact : this.enclosing?.read(name);
  }
}
