import {
  answerLater,
  cannotWait,
  canWait,
  currentCancellation,
  currentFrame,
  evaluateKey,
  InnerWorkTracker,
  isStream,
  monotonicNow,
  resourceKeyOf,
  runInFrame,
  runWithCancellation,
  StoreUnavailableError,
  watchResult,
  WeavingError,
  type Advice,
  type Answer,
  type Call,
  type GuardedMethod,
  type InnerWork,
  type Next,
  type Values,
  type WaitingShape,
} from '../../toolkit/index.js';
import type { Grant } from './grant.js';
import { LockBusyError } from './lock-busy.error.js';
import type { LockReply } from './lock-store.js';
import type { CheckedLockOptions } from './lock.options.js';
import { lockedCalls, type LockedCall } from './locked-call.js';
import type { Locks } from './locks.js';

/** A method that has run, and whose result turned out to be a stream. */
interface Started {
  readonly locked: LockedCall;
  readonly work: InnerWork | undefined;
}

/** One method's way through its lock. */
export class LockedMethod {
  readonly advice: Advice;
  private readonly prefix: string;
  private readonly tracker: InnerWorkTracker;

  constructor(
    private readonly options: CheckedLockOptions,
    private readonly method: GuardedMethod,
    private readonly locks: Locks,
    private readonly values: Values,
  ) {
    this.prefix = locks.prefixFor(method, options);
    this.tracker = new InnerWorkTracker(method);
    this.advice = this.tracker.attach((call, next) => this.admit(call, next));
  }

  private admit(call: Call, next: Next): unknown {
    const { method } = this;
    const shape = method.shapeFor(call);
    if (isStream(shape))
      return answerLater(shape, (answer) => this.wait(answer, this.enter(call), call, next));
    let locked: LockedCall;
    try {
      locked = this.enter(call);
    } catch (error) {
      return method.reject(call, error);
    }
    // As a wait for a shared store does. A holder may still re-enter, to clean up after an abort.
    const cancellation = locked.parent === undefined ? currentCancellation() : undefined;
    if (cancellation?.aborted) {
      void locked.end();
      return method.reject(call, cancellation.reason);
    }
    try {
      this.takeFromMemory(locked);
    } catch (cause) {
      void locked.end();
      return method.reject(call, this.refusal(call, { cause }));
    }
    if (locked.wanted === undefined) return this.run(locked, call, next, false);
    if (canWait(shape)) return answerLater(shape, (answer) => this.wait(answer, locked, call, next));
    void locked.wanted.withdraw();
    void locked.end();
    throw cannotWait(method.joinPoint, '@Lock');
  }

  private enter(call: Call): LockedCall {
    const { key, local } = this.options;
    if (key === undefined) return this.locks.enter(this.prefix, local);
    const text = resourceKeyOf(evaluateKey(key, call, 'key'), this.values, this.method);
    if (text !== undefined) return this.locks.enter(this.prefix + text, local);
    throw new WeavingError(
      `The key function of @Lock on ${this.method.label} gave no key, or one with a missing part, ` +
        'so the call was refused. Check the arguments first, or return a fixed text for such calls.',
    );
  }

  /** Takes what is free and needs no shared store. */
  private takeFromMemory(locked: LockedCall): void {
    for (let grant = locked.wanted; grant?.leases.isLocal; grant = locked.wanted) {
      grant.token = (grant.ask(Infinity) as LockReply).token;
      if (grant.token === undefined) return;
    }
  }

  private wait(answer: Answer, locked: LockedCall, call: Call, next: Next, started?: Started): void {
    const { lease, maxWait } = this.options;
    const due = monotonicNow() + maxWait;
    const { influences } = currentFrame();
    const acquire = (grant: Grant): void =>
      grant.leases.wait(answer, {
        topic: grant.storeOwner,
        maxWait: due - monotonicNow(),
        ask: () => grant.ask(lease),
        retryIn: (reply) => {
          if (reply.token !== undefined) return undefined;
          influences?.addLockWait();
          return reply.retryIn;
        },
        refusal: (failure) => this.refusal(call, failure),
        withdraw: () => {
          void grant.withdraw();
          void locked.end();
        },
        proceed: ({ token }, askedAt) => {
          const { key, storeOwner: owner, leases } = grant;
          grant.token = token;
          if (!leases.isLocal) grant.lease = leases.keep(this.method, call, { key, owner, lease, askedAt });
          if (locked.wanted !== undefined) return acquire(locked.wanted);
          const isConsumed = started !== undefined || isStream(this.method.shapeFor(call));
          answer.follow(() => this.run(locked, call, next, isConsumed, started));
          // A consumer that left while the method was starting never subscribes to its result.
          if (answer.ended) void locked.cancelled();
        },
      });
    acquire(locked.wanted!);
  }

  /** @param isConsumed Whether a stream that comes of this is certain to be consumed at once. */
  private run(locked: LockedCall, call: Call, next: Next, isConsumed: boolean, started?: Started): unknown {
    const { method } = this;
    const { lease } = locked.root;
    if (lease?.isLost()) {
      void locked.end();
      return method.reject(call, lease.reason);
    }
    const work = started === undefined ? this.tracker.track(call) : started.work;
    if (started !== undefined) started.locked.latest = locked;
    locked.begin(work);
    let result: unknown;
    try {
      result = lockedCalls.run(locked, () => this.start(locked, work?.call ?? call, next));
    } catch (error) {
      void locked.failed(error);
      throw error;
    }
    const shape = method.shapeOf(result);
    if (shape === 'promise') locked.promiseOf = method;
    else if (!canWait(shape)) method.warnOfSynchronousResult();
    if (isConsumed || !isStream(shape)) return watchResult(shape, result, locked);
    void locked.end();
    return this.waitWhenConsumed(shape, call, () => result, { locked, work });
  }

  private start({ cancellation }: LockedCall, call: Call, next: Next): unknown {
    const { method } = this;
    if (cancellation !== undefined) return runWithCancellation(cancellation, () => method.start(call, next));
    const result = method.start(call, next);
    return isStream(method.shapeOf(result)) ? runInFrame(currentFrame(), () => result) : result;
  }

  /** A stream that nobody consumes would otherwise keep the lock for ever. */
  private waitWhenConsumed(shape: WaitingShape, call: Call, next: Next, started: Started): unknown {
    return answerLater(shape, (answer) =>
      this.wait(answer, this.locks.enter(started.locked.key, this.options.local), call, next, started),
    );
  }

  private refusal(call: Call, failure: { cause: unknown } | undefined): Error {
    const details = { method: this.method.label };
    this.method.emit(call, { type: 'rejected', by: 'lock' });
    return failure === undefined
      ? new LockBusyError(details)
      : new StoreUnavailableError(details, failure.cause);
  }
}
