import {
  ContextSlot,
  isStream,
  leftRunningBy,
  shapeOf,
  WeavingError,
  type Cancellation,
  type GuardedMethod,
  type InnerWork,
  type Leases,
  type ResultWatcher,
} from '../../toolkit/index.js';
import { Grant } from './grant.js';
import type { LockStore } from './lock-store.js';

export const lockedCalls = new ContextSlot<LockedCall>('lock', { affectsResults: false });

/** The lock that a method runs under. */
export interface HeldLock {
  /**
   * A fencing token: an integer higher than that of every earlier holder. Send it with each write, and have the
   * database reject a token that is lower than the last one it saw. It needs a 64-bit column.
   */
  readonly token: number;
}

/** The lock of the nearest `@Lock` around the running code. It throws where there is none. */
export function currentLock(): HeldLock {
  const token = lockedCalls.get()?.latest.root.token;
  if (token !== undefined) return { token };
  throw new WeavingError(
    'currentLock() was called outside a method with @Lock, or on one that ran without its aspects.',
  );
}

export function holdsLock(): boolean {
  return LockedCall.running(lockedCalls.get()) !== undefined;
}

/** One call's turn at a lock. It stays in the context of all that the call starts, so it keeps no argument. */
export class LockedCall extends Grant implements ResultWatcher {
  /** The app's locks, since two apps in one process may have the same keys. */
  declare readonly realm: object;
  declare readonly transactions: readonly object[];
  /** This, or the turn that a stream got when it was consumed, where that came after the method's run. */
  declare latest: LockedCall;
  declare work: InnerWork | undefined;
  declare cancellation: Cancellation | undefined;
  /** Set where the method answers with a promise. */
  declare promiseOf: GuardedMethod | undefined;
  declare private outer: LockedCall | undefined;
  declare private state: 'waiting' | 'running' | 'answered' | 'ended';

  constructor(
    key: string,
    parent: Grant | undefined,
    leases: Leases<LockStore>,
    realm: object,
    outer: LockedCall | undefined,
    transactions: readonly object[],
  ) {
    super(key, parent, leases);
    this.realm = realm;
    this.transactions = transactions;
    this.latest = this;
    this.work = undefined;
    this.cancellation = undefined;
    this.promiseOf = undefined;
    this.outer = outer;
    this.state = 'waiting';
  }

  /** The nearest call that has not ended, from `start` outwards. What an ended call left behind holds nothing. */
  static running(start: LockedCall | undefined): LockedCall | undefined {
    let call = start?.latest;
    while (call?.state === 'ended') call = call.outer?.latest;
    return call;
  }

  /** The nearest running call, from `start` outwards, that holds the lock of `key`. */
  static holding(start: LockedCall | undefined, realm: object, key: string): LockedCall | undefined {
    let call = start;
    while (call !== undefined && (call.key !== key || call.realm !== realm))
      call = LockedCall.running(call.outer);
    return call;
  }

  begin(work: InnerWork | undefined): void {
    this.state = 'running';
    this.work = work;
    this.cancellation = this.root.lease?.guard();
  }

  succeeded(value: unknown): unknown {
    if (typeof value === 'object' && isStream(shapeOf(value))) this.promiseOf?.warnOfPromisedStream();
    return this.answered();
  }

  failed(error: unknown): unknown {
    // The method may pass on the timeout of one that it called, and which is still at work under this lock.
    return this.answered(leftRunningBy(error));
  }

  cancelled(): unknown {
    return this.answered();
  }

  end(): Promise<void> | undefined {
    if (this.state === 'ended') return undefined;
    this.state = 'ended';
    this.work = undefined;
    this.outer = LockedCall.running(this.outer);
    this.cancellation?.release();
    return this.leave();
  }

  private answered(leftRunning?: Promise<void>): unknown {
    if (this.state !== 'running') return undefined;
    this.state = 'answered';
    const { work } = this;
    if (work === undefined) return this.endAfter(leftRunning);
    return work.afterAnswer(() => {
      work.close();
      return this.endAfter(leftRunning);
    });
  }

  private endAfter(leftRunning: Promise<void> | undefined): Promise<void> | undefined {
    return leftRunning === undefined ? this.end() : void leftRunning.then(() => this.end());
  }
}
