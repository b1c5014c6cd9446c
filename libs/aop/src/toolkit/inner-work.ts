import { createAbortError } from '../errors/failures.js';
import { deferIn } from '../shapes/convert.js';
import { isStream } from '../shapes/shape.js';
import { watchResult, type ResultWatcher } from '../shapes/watch.js';
import type { Advice, Call, Next } from '../weaving/call.js';
import { LINK_WATCHER } from '../weaving/link-watchers.js';
import type { GuardedMethod } from './guarded-method.js';

/**
 * The work that one call still runs inside an aspect. It can continue after the caller has its result, as with
 * `@TimeLimit` or `@Hedge`.
 */
export class InnerWork {
  /** The call to give to `next`. */
  readonly call: Call;
  /** What an attempt's promise resolved to, after the aspect that had waited for it gave up. */
  late: { readonly value: unknown } | undefined = undefined;
  /** @internal */
  readonly outer: InnerWork | undefined;
  /** @internal */
  isClosed = false;
  /** For each depth, the links that have not ended. The first is the aspect's own `next`. */
  private readonly running: number[] = [1];
  private total = 1;
  private ended: (() => unknown) | undefined = undefined;

  /** @internal */
  constructor(
    /** @internal */
    readonly tracker: InnerWorkTracker,
    call: Call,
  ) {
    this.outer = call.watched as InnerWork | undefined;
    this.call = call.fork();
    this.call.watched = this;
  }

  /**
   * Call it once the result of `next` has ended. Runs `ended` when no work is left, and returns its result if that is
   * now.
   */
  afterAnswer(ended: () => unknown): unknown {
    this.running[0] = 0;
    if (--this.total === 0) return ended();
    this.ended = ended;
    return undefined;
  }

  /** From now on, an inner aspect that starts the method again gets an `AbortError`. */
  close(): void {
    this.isClosed = true;
  }

  /** @internal */
  enter(depth: number, keepsLateValue: boolean): ResultWatcher {
    const { running } = this;
    running[depth] = (running[depth] ?? 0) + 1;
    this.total++;
    const leave = (): void => {
      running[depth]!--;
      if (--this.total > 0) return;
      const { ended } = this;
      this.ended = undefined;
      ended?.();
    };
    const succeeded = (value: unknown): void => {
      // With more links here than around them, one has lost its reader. Else the value is still on its way out.
      if (keepsLateValue && running[depth]! > (running[depth - 1] ?? 0)) this.late ??= { value };
      leave();
    };
    return { succeeded, failed: leave, cancelled: leave };
  }
}

/** Tracks one decorator's calls through the aspects inside it, for an aspect that must know when they really end. */
export class InnerWorkTracker {
  private hasInnerAspects = false;

  constructor(private readonly method: GuardedMethod) {}

  /** Marks the advice that `advise` returns. */
  attach(advice: Advice): Advice {
    const watcher = (depth: number): Advice => {
      this.hasInnerAspects = true;
      return (call, next) => this.watch(depth, call, next);
    };
    return Object.assign(advice, { [LINK_WATCHER]: watcher });
  }

  /** Starts tracking a call. `undefined` if there are no inner aspects: the call then ends with the method's result. */
  track(call: Call): InnerWork | undefined {
    return this.hasInnerAspects ? new InnerWork(this, call) : undefined;
  }

  private watch(depth: number, call: Call, next: Next): unknown {
    const { method } = this;
    let work = call.watched as InnerWork | undefined;
    while (work !== undefined && work.tracker !== this) work = work.outer;
    if (work === undefined) return next(call);
    if (work.isClosed) throw createAbortError(`${method.aspect} on ${method.label} has ended for this call.`);
    const watcher = work.enter(depth, true);
    let result: unknown;
    try {
      result = next(call);
    } catch (error) {
      watcher.failed(error);
      throw error;
    }
    const shape = method.shapeOf(result);
    if (!isStream(shape)) return watchResult(shape, result, watcher);
    // A stream runs only while it is consumed.
    watcher.cancelled(undefined);
    return deferIn(shape, () => watchResult(shape, result, work.enter(depth, false)));
  }
}
