import { Cancellation } from '../../context/cancellation.js';
import { runWithoutContext } from '../../context/frame.js';
import { currentCancellation } from '../../context/scopes.js';
import { monotonicNow } from '../../time/clock.js';

const RENEWALS_PER_LEASE = 3;
const AFTER_FAILED_RENEWAL = 250;

/** A process that wakes from a freeze runs its timers in any order, so the clock is read whenever the method asks. */
class LeaseCancellation extends Cancellation {
  constructor(
    private readonly lease: Lease,
    private readonly guards: Set<Cancellation>,
  ) {
    super(currentCancellation());
  }

  override get aborted(): boolean {
    if (!this.released) this.lease.isLost();
    return super.aborted;
  }

  override get signal(): AbortSignal {
    if (!this.released) this.lease.isLost();
    return super.signal;
  }

  override release(): void {
    super.release();
    this.guards.delete(this);
  }
}

/** A hold on a key in a store, which is renewed until `stop()`, or until it is lost. */
export class Lease {
  /** Why it was lost, once it is. */
  reason: unknown = undefined;
  private state: 'held' | 'lost' | 'stopped' = 'held';
  private timer: NodeJS.Timeout | undefined = undefined;
  private readonly guards = new Set<Cancellation>();

  /**
   * @internal
   * @param askedAt When the request that won it was sent. The store's time began later, so it is lost here first.
   */
  constructor(
    private readonly duration: number,
    private askedAt: number,
    private readonly held: Set<Lease>,
    private readonly renew: () => Promise<boolean>,
    private readonly onLost: () => unknown,
  ) {
    held.add(this);
    this.schedule(askedAt + duration / RENEWALS_PER_LEASE, () => this.extend());
  }

  /** Whether another owner may have the key by now. */
  isLost(): boolean {
    if (this.state === 'held' && monotonicNow() >= this.askedAt + this.duration) this.lose();
    return this.state === 'lost';
  }

  /** A child of the current cancellation that also aborts when the lease is lost. Release it after use. */
  guard(): Cancellation {
    const guard = new LeaseCancellation(this, this.guards);
    if (this.isLost()) guard.abort(this.reason);
    else this.guards.add(guard);
    return guard;
  }

  /** Ends the renewals. */
  stop(): void {
    if (!this.isLost()) this.state = 'stopped';
    this.held.delete(this);
    clearTimeout(this.timer);
  }

  /** Call it when the store says that the key is no longer this owner's. A loss is reported only once. */
  lose(): void {
    if (this.state === 'lost') return;
    this.state = 'lost';
    this.held.delete(this);
    clearTimeout(this.timer);
    this.reason = this.onLost();
    for (const guard of this.guards) guard.abort(this.reason);
  }

  /** @internal */
  extend(): void {
    if (this.isLost()) return;
    const askedAt = monotonicNow();
    const pause = this.duration / RENEWALS_PER_LEASE;
    const again = (at: number): void => {
      if (this.state === 'held' && !this.isLost()) this.schedule(at, () => this.extend());
    };
    // The store may never answer.
    this.schedule(Infinity, () => this.lose());
    this.renew().then(
      (isHeld) => {
        if (this.state !== 'held') return;
        if (!isHeld) return this.lose();
        this.askedAt = Math.max(this.askedAt, askedAt);
        again(askedAt + pause);
      },
      () => again(monotonicNow() + Math.min(pause / 2, AFTER_FAILED_RENEWAL)),
    );
  }

  private schedule(at: number, due: () => void): void {
    const delay = Math.min(at, this.askedAt + this.duration) - monotonicNow();
    clearTimeout(this.timer);
    this.timer = runWithoutContext(() => setTimeout(due, Math.max(1, delay))).unref();
  }
}
