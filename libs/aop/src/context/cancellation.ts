import { sharedState } from '../copies/shared-state.js';
import { captureScope } from './async-scope.js';

type AbortListener = (reason: unknown) => void;

/** Until a call has been abandoned, or has ended with its signal aborted, no new call need ask whether it comes from one. */
export const aborts = sharedState('aborts', () => ({ anyEnded: false }));

/**
 * An `AbortController` that costs almost nothing until it gets a listener or its signal is read. It also aborts when
 * its parent does. Call `release()` when the work has ended.
 */
export class Cancellation {
  /** @internal Whether its work has ended. */
  released = false;
  private parent: Cancellation | undefined;
  private outcome: { reason: unknown } | undefined = undefined;
  private controller: AbortController | undefined = undefined;
  private listeners: Set<AbortListener> | undefined = undefined;
  /** The children that listen. They move up to the parent when this is released. */
  private followers: Set<Cancellation> | undefined = undefined;
  private unlink: (() => void) | undefined = undefined;
  private isAbandoned = false;

  /** A released parent is skipped, so that a job that starts its own next run does not build an endless chain. */
  constructor(parent?: Cancellation) {
    this.parent = parent?.released ? parent.outstanding() : parent;
  }

  /** Whether this or its parent has been aborted. */
  get aborted(): boolean {
    return this.outcome !== undefined || (this.parent?.aborted ?? false);
  }

  /** What it was aborted with. */
  get reason(): unknown {
    return this.outcome === undefined ? this.parent?.reason : this.outcome.reason;
  }

  /** Created on the first read. Its listeners run in the context of that read, not of the code that aborts. */
  get signal(): AbortSignal {
    if (this.controller === undefined) {
      const controller = (this.controller = new AbortController());
      const scope = captureScope();
      if (this.aborted) controller.abort(this.reason);
      else this.onAbort((reason) => scope(() => controller.abort(reason)));
    }
    return this.controller.signal;
  }

  /** Calls `listener` on a later abort, so check `aborted` first. Returns a function that removes the listener. */
  onAbort(listener: AbortListener): () => void {
    const listeners = (this.listeners ??= new Set());
    listeners.add(listener);
    if (!this.released) this.unlink ??= this.link();
    return () => {
      listeners.delete(listener);
      if (listeners.size === 0) this.detach();
    };
  }

  /** Only the first abort counts. */
  abort(reason: unknown): void {
    if (this.outcome !== undefined) return;
    this.outcome = { reason };
    if (this.released) aborts.anyEnded = true;
    this.detach();
    const listeners = this.listeners;
    this.listeners = undefined;
    listeners?.forEach((listener) => listener(reason));
  }

  /**
   * Aborts work whose caller already got another result. Such work may never end, so the abort reaches the calls that
   * it makes, but not the background work that those calls leave running.
   */
  abandon(reason: unknown): void {
    this.isAbandoned = aborts.anyEnded = true;
    this.abort(reason);
  }

  /** Stops following the parent, which may live far longer than this call. */
  release(): void {
    if (this.released) return;
    this.released = true;
    this.detach();
    if (this.aborted) {
      // The work that it leaves behind still has to stop.
      this.outcome ??= { reason: this.reason };
      aborts.anyEnded = true;
    }
    if (this.parent !== undefined) this.parent = this.outstanding();
    this.followers?.forEach((child) => child.relink());
  }

  /** @internal For a released one: the nearest enclosing cancellation that still speaks for a new call. */
  outstanding(): Cancellation | undefined {
    return this.parent?.nearestOutstanding();
  }

  /** @internal */
  nearestOutstanding(): Cancellation | undefined {
    return this.released || this.isAbandoned ? this.outstanding() : this;
  }

  protected link(): (() => void) | undefined {
    const parent = this.parent?.released ? this.parent.outstanding() : this.parent;
    if (parent === undefined) return undefined;
    const stopListening = parent.onAbort((reason) => this.abort(reason));
    const followers = (parent.followers ??= new Set()).add(this);
    return () => {
      followers.delete(this);
      stopListening();
    };
  }

  /** @internal */
  relink(): void {
    this.detach();
    this.unlink = this.link();
  }

  private detach(): void {
    this.unlink?.();
    this.unlink = undefined;
  }
}

class SignalCancellation extends Cancellation {
  constructor(private readonly source: AbortSignal) {
    super();
  }

  override get aborted(): boolean {
    return this.source.aborted;
  }

  override get reason(): unknown {
    return this.source.reason;
  }

  override get signal(): AbortSignal {
    return this.source;
  }

  protected override link(): () => void {
    const forward = (): void => this.abort(this.source.reason);
    this.source.addEventListener('abort', forward, { once: true });
    return () => this.source.removeEventListener('abort', forward);
  }
}

// All calls under one signal share one listener on it, so that Node sees no leak in a busy job.
const bySignal = new WeakMap<AbortSignal, Cancellation>();

export function cancellationOf(signal: AbortSignal): Cancellation {
  let cancellation = bySignal.get(signal);
  if (cancellation === undefined) bySignal.set(signal, (cancellation = new SignalCancellation(signal)));
  return cancellation;
}
