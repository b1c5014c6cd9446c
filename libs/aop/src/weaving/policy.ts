import type { Observable } from 'rxjs';
import { z } from 'zod';
import { OnceLogger } from '../errors/once-logger.js';
import { WeavingError } from '../errors/weaving.error.js';
import { checkOptions, optionsObject } from '../options/check-options.js';
import { rejectIn } from '../shapes/convert.js';
import { isStream, shapeOf, type WaitingShape } from '../shapes/shape.js';
import type { CalledAspect } from './aspect-use.js';
import type { CallSiteChain, CallSites } from './call-sites.js';
import type { Entry } from './chain.js';
import type { Method } from './members.js';
import { usesSchema } from './pointcuts.js';

/** The options of `Weaver.policy()`. */
export interface PolicyOptions<Shape extends WaitingShape = WaitingShape> {
  /** What the policy's functions return. A rejected call fails in the same shape. Default: `'promise'`. */
  returns?: Shape;
}

type ItemOf<Result> =
  Result extends Observable<infer Item> ? Item : Result extends AsyncIterable<infer Item> ? Item : Result;

type AnswerOf<Shape, Result> = Shape extends 'observable'
  ? Observable<ItemOf<Awaited<Result>>>
  : Shape extends 'iterable'
    ? AsyncIterable<ItemOf<Awaited<Result>>>
    : Promise<Awaited<Result>>;

/** A list of aspects that any function can run under. */
export interface Policy<Shape extends WaitingShape = 'promise'> {
  /** The policy's name. In events and health, it appears as `name.run`. */
  readonly name: string;
  /** Calls `work(...args)` under the aspects. Their callbacks, such as `key` and `by`, get `args` too. */
  run<Args extends unknown[], Result>(
    work: (...args: Args) => Result,
    ...args: Args
  ): AnswerOf<Shape, Result>;
}

const requestSchema = z.lazy(() =>
  z.object({
    name: z.string("expected a name, such as 'carrier'").min(1),
    aspects: usesSchema,
    options: optionsObject({
      returns: z.enum(['promise', 'observable', 'iterable']).default('promise'),
    }).prefault({}),
  }),
);

/** After this many functions with no repeat, a policy's cache is plainly given a new one for each call. */
const MOST_UNREPEATED = 50;

/** The instance that a policy's aspects see. A cache keeps the entries of two instances apart. */
class Work {
  declare readonly run: Method;

  constructor(run: Method) {
    this.run = run;
  }
}

function runWork(this: unknown, ...args: unknown[]): unknown {
  const { run } = this as Work;
  return run(...args);
}

/** The aspects would take a stream for a finished call, and see none of its failures. */
function runToPromise(this: unknown, ...args: unknown[]): unknown {
  const { run } = this as Work;
  const result = run(...args);
  if (result instanceof Promise) return result;
  const shape = shapeOf(result);
  if (!isStream(shape)) return result ?? Promise.resolve(result);
  throw new WeavingError(
    `A policy's function returned ${shape === 'observable' ? 'an Observable' : 'an async iterable'}, but the policy ` +
      `answers with promises. Make it with weaver.policy(name, aspects, { returns: '${shape}' }).`,
  );
}

/** Gives each function one `Work` for good, for a chain with a cache. */
class CachedWorks {
  private readonly works = new WeakMap<Method, Work>();
  private readonly log = new OnceLogger('Weaver');
  private unrepeated = 0;

  constructor(private readonly label: string) {}

  of(run: Method): Work {
    let work = this.works.get(run);
    if (work !== undefined) this.unrepeated = 0;
    else this.works.set(run, (work = new Work(run)));
    if (++this.unrepeated > MOST_UNREPEATED) {
      this.log.warn(
        'new functions',
        `${this.label} has @Cache, but gets a new function at each call, and functions never share entries. ` +
          'Make the function once, and pass what changes as arguments: policy.run(load, id).',
      );
    }
    return work;
  }
}

const cachedWorks = new WeakMap<CallSiteChain, CachedWorks>();

function worksOf(chain: CallSiteChain): CachedWorks {
  if (!cachedWorks.has(chain)) cachedWorks.set(chain, new CachedWorks(chain.joinPoint.label));
  return cachedWorks.get(chain)!;
}

export function createPolicy(
  sites: CallSites,
  given: { name: string; aspects: readonly CalledAspect[]; options: PolicyOptions | undefined },
): Policy<WaitingShape> {
  const { name, aspects: uses, options } = checkOptions('Weaver.policy()', requestSchema, given);
  const shape = options.returns;
  const terminal = shape === 'promise' ? runToPromise : runWork;
  let entry: Entry = (target, args) => {
    // Throws where the aspects do not exist yet, and then the next call tries again.
    try {
      chain.plan();
    } catch (error) {
      return rejectIn(shape, error);
    }
    return (entry = chain.entryFor(terminal))(target, args);
  };
  const run = (work: Method, ...args: unknown[]): unknown => {
    if (typeof work === 'function') return entry(works === undefined ? new Work(work) : works.of(work), args);
    const cure = 'Write run(() => call()), so that the aspects decide when it starts.';
    return rejectIn(shape, new WeavingError(`${name}.run needs a function, but got ${typeof work}. ${cure}`));
  };
  const policy = { name, run };
  const site = {
    id: `policy ${name}`,
    className: name,
    methodName: 'run',
    type: Work,
    implementation: runWork,
  };
  const chain = sites.obtain(policy, site, uses, shape);
  const works = uses.some(({ definition }) => definition.name === 'cache') ? worksOf(chain) : undefined;
  return policy as Policy<WaitingShape>;
}
