import { continueIn, rejectIn, resolveIn } from '../shapes/convert.js';
import { onRejection } from '../shapes/eventually.js';
import { outcomeOf, unwrapOutcome } from '../shapes/outcome.js';
import { canWait, isStream } from '../shapes/shape.js';
import { cannotWait, type JoinPoint, type MethodJoinPoint } from './join-point.js';

/** Runs the rest of the chain, and returns the method's raw value, promise or stream. */
export type Next = (call: Call) => unknown;

/** An aspect's work around one call. It may call `next` any number of times. */
export type Advice = (call: Call, next: Next) => unknown;

export const IMMEDIATE: unique symbol = Symbol.for('nestjs-weft:immediate');

const always = (): boolean => true;

/**
 * Marks advice that calls `next` at most once, and holds no resource for the call. If a method has only such advice, it
 * runs when it is called, as it would undecorated. Otherwise a method that returns an Observable runs on each
 * subscription. Hooks always count as such advice.
 * @param when Evaluated on each call of a method that returns a stream.
 * Default: always.
 */
export function immediateAdvice(advice: Advice, when: () => boolean = always): Advice {
  (advice as { [IMMEDIATE]?: () => boolean })[IMMEDIATE] = when;
  return advice;
}

/** Where an experiment sends a call. */
export interface Route {
  /** The experiment's name. */
  readonly experiment: string;
  /** The chosen trial's key. */
  readonly trial: string;
  /** Differs between any two implementations that must not share state, also two versions of one plugin. */
  readonly partition: string;
  /** Runs instead of the method at the end of the chain. Without it, the method itself runs. */
  readonly invoke: Next | undefined;
  /**
   * For a trial: calls `listener` when it is killed or stopped, or at once if it is already killed. Returns a function
   * that removes the listener.
   */
  readonly onWithdrawn?: ((listener: () => void) => () => void) | undefined;
  /** Call it when an aspect returns an earlier result. The call then does not count for the trial's errors or latency. */
  readonly onCached?: (call: Call) => void;
  /** A breaker with a circuit for each key calls this with the key, so that an outage of one key can be told. */
  readonly onCircuitKey?: ((call: Call, key: string) => void) | undefined;
}

/** One call on its way through a method's aspects. */
export class Call {
  // Declared and assigned by hand: class fields would add a second initialiser to every call.
  /** The instance that was called. */
  declare readonly target: object;
  /** What the method will get. Replace it to change the arguments. */
  declare args: unknown[];
  /** The method that was called. */
  declare readonly joinPoint: JoinPoint;
  /** Set for the aspects inside an experiment. */
  declare readonly route: Route | undefined;
  /** @internal What the outer aspects that watch this call's inner links keep for it. */
  declare watched: unknown;
  /** A fork has the call that it came from here, so that no record is made until someone asks. */
  declare private notes: Record<string | symbol, unknown> | Call | undefined;

  constructor(target: object, args: unknown[], joinPoint: JoinPoint, route?: Route) {
    this.target = target;
    this.args = args;
    this.joinPoint = joinPoint;
    this.route = route;
    this.watched = undefined;
    this.notes = undefined;
  }

  /** Data shared between the aspects of this call and of its forks. */
  get attributes(): Record<string | symbol, unknown> {
    const notes = (this.notes ??= {});
    return notes instanceof Call ? notes.attributes : notes;
  }

  /** The key of the trial that serves this call, for the aspects inside an experiment. */
  get trial(): string | undefined {
    return this.route?.trial;
  }

  /** The name of the experiment that routed this call. */
  get experiment(): string | undefined {
    return this.route?.experiment;
  }

  /** Returns `value` in the method's shape, such as a promise, without running the method. */
  resolve(value: unknown): unknown {
    return resolveIn(this.joinPoint.shape, value);
  }

  /** Fails with `error` in the method's shape, without running it. On a synchronous method, this throws. */
  reject(error: unknown): unknown {
    return rejectIn(this.joinPoint.shape, error);
  }

  /**
   * Waits for `pending`, and then returns the result of `proceed` in the method's shape. If the method is not known to
   * be asynchronous, it throws an error that names `waiter` and the fix.
   */
  waitFor<Value>(
    pending: PromiseLike<Value>,
    proceed: (value: Value) => unknown,
    waiter = 'an aspect',
  ): unknown {
    const { shape } = this.joinPoint;
    if (!canWait(shape)) {
      onRejection(pending);
      throw cannotWait(this.joinPoint, waiter);
    }
    if (!isStream(shape) || this.attributes[IMMEDIATE] === undefined)
      return continueIn(shape, pending, proceed);
    // The method must run whether or not the stream is consumed.
    const outcome = Promise.resolve(pending).then((value) => outcomeOf(() => proceed(value)));
    return continueIn(shape, outcome, unwrapOutcome);
  }

  /** A call with its own list of arguments, for one attempt of several. */
  fork(route = this.route): Call {
    const { joinPoint } = this;
    const own =
      route === this.route
        ? joinPoint
        : ((joinPoint as Partial<MethodJoinPoint>).forRoute?.(route!) ?? joinPoint);
    const { args } = this;
    // V8 makes a literal in place, or not at all.
    const fork = new Call(this.target, args.length === 1 ? [args[0]] : args.slice(), own, route);
    fork.watched = this.watched;
    fork.notes = this;
    return fork;
  }
}
