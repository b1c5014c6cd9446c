import { randomUUID } from 'node:crypto';
import { runWithoutContext } from '../../context/frame.js';
import { OnceLogger } from '../../errors/once-logger.js';
import { LeaseLostError } from '../../errors/store-errors.js';
import type { Answer } from '../../shapes/answers/answer.js';
import type { Eventually } from '../../shapes/eventually.js';
import { monotonicNow } from '../../time/clock.js';
import type { Timers } from '../../time/timers.js';
import { withinDeadline } from '../../time/within-deadline.js';
import { errorStackOf, summarizeError } from '../../values/redacted/error-summary.js';
import type { Call } from '../../weaving/call.js';
import type { GuardedMethod } from '../guarded-method.js';
import type { Transactions } from '../transactions.js';
import { KeyWait, type KeyRequest } from './key-wait.js';
import { Lease } from './lease.js';

const LONGEST_REQUEST = 5000;
const BETWEEN_WRITES = 250;
const BETWEEN_LOOKS = 50;
/** How long a failure is remembered where no request follows it, and how often it is logged. */
const QUIET = 60_000;
const MOST_OWED = { releases: 1000, writes: 10_000 };

/** What the stores of `@Lock` and `@Idempotent` have in common. Each method is one atomic step, and may be async. */
export interface LeaseStore {
  /** Extends `owner`'s lease on `key` to `lease` milliseconds from now. `false` if it has none, or it has expired. */
  renew(key: string, owner: string, lease: number): Eventually<boolean>;
  /** Ends `owner`'s lease on `key`, or its wait for it. Other owners are not affected. `true` if `owner` held the key. */
  release(key: string, owner: string): Eventually<boolean>;
  /**
   * Calls `listener` when the store is back after an outage. All leases are then renewed at once, to find any that it
   * lost.
   */
  onRecovery?(listener: () => void): void;
  /** Whether requests take effect in the order of the calls, as on one connection. No caller then waits for `release`. */
  readonly keepsOrder?: boolean;
}

/** The options of {@link Leases}. */
export interface LeasesOptions {
  /** The decorator, such as `@Lock`. */
  readonly aspect: string;
  /** Whether the store is in this app's memory. It is then synchronous, and its leases never expire. */
  readonly isLocal: boolean;
  /** The app's timers. */
  readonly timers: Timers;
  /** Keeps the store's requests out of the caller's transaction. */
  readonly transactions: Transactions;
}

/** Manages one aspect's leases in a store: it waits for keys, renews them and releases them. */
export class Leases<Store extends LeaseStore> {
  /** As in the options. */
  readonly isLocal: boolean;
  /** How many failed writes are being retried. */
  owed = 0;
  private readonly ownerPrefix: string;
  private owners = 0;
  private requests = 0;
  private isClosed = false;
  private failure: { readonly reason: string; readonly at: number } | undefined = undefined;
  private readonly waits = new Map<string, Set<{ wake(): void }>>();
  private readonly held = new Set<Lease>();
  private readonly log: OnceLogger;

  constructor(
    /** Send requests through `ask`. */
    readonly store: Store,
    private readonly options: LeasesOptions,
  ) {
    this.isLocal = options.isLocal;
    this.ownerPrefix = options.isLocal ? '' : `${randomUUID()}.`;
    this.log = new OnceLogger(options.aspect.slice(1), QUIET);
    store.onRecovery?.(() => {
      this.failure = undefined;
      this.held.forEach((lease) => lease.extend());
    });
  }

  /** Why the latest request failed, if that was in the last minute and the store has not recovered since. */
  get problem(): string | undefined {
    const { failure } = this;
    return failure !== undefined && monotonicNow() - failure.at < QUIET ? failure.reason : undefined;
  }

  /** A name that no other call has, in any process that uses the store. */
  newOwner(): string {
    return this.ownerPrefix + ++this.owners;
  }

  /** Sends one request. For a shared store, it runs outside the caller's context and times out after five seconds. */
  ask<Reply>(request: (store: Store) => Eventually<Reply>): Eventually<Reply> {
    if (!this.isLocal) return this.askWhileOpen(request);
    try {
      return request(this.store);
    } catch (error) {
      return this.failed(error);
    }
  }

  /** Makes a call wait until the store gives a final reply, `maxWait` has passed, or the caller cancels. */
  wait<Reply>(answer: Answer, request: KeyRequest<Reply>): void {
    const { topic } = request;
    const waits = this.waits.get(topic) ?? new Set();
    const wait: KeyWait<Reply> = new KeyWait(request, answer, this.options.timers, () => {
      if (waits.delete(wait) && waits.size === 0) this.waits.delete(topic);
    });
    this.waits.set(topic, waits.add(wait));
    wait.start();
  }

  /** Makes the calls that wait on `topic` ask the store again. */
  wake(topic: string): void {
    if (this.waits.size > 0) this.waits.get(topic)?.forEach((wait) => wait.wake());
  }

  /**
   * Keeps renewing a lease in a shared store. If it is lost, that is logged and sent as an event.
   * @param askedAt When the request that got the key was sent, by `monotonicNow()`.
   */
  keep(
    method: GuardedMethod,
    call: Call,
    { key, owner, lease, askedAt }: { key: string; owner: string; lease: number; askedAt: number },
  ): Lease {
    const renew = (): Promise<boolean> => this.askWhileOpen((store) => store.renew(key, owner, lease));
    return new Lease(lease, askedAt, this.held, renew, () => {
      this.log.error(
        `lost ${method.label}`,
        `${method.aspect} on ${method.label} lost its lease, so another call with the same key may have run beside ` +
          `this one. Either the process or the store stalled for most of ${lease} ms, or the store lost data.`,
        undefined,
      );
      method.emit(call, { type: 'leaseLost', by: method.aspect.slice(1).toLowerCase() });
      return new LeaseLostError({ method: method.label });
    });
  }

  /**
   * Releases a key, or a place in its queue. It never fails. If it returns a promise, the caller should await it.
   * @param duration How long the store would keep the key otherwise.
   * @param lease It is stopped, and counts as lost if the store no longer knows the owner.
   */
  release(key: string, owner: string, duration: number, lease?: Lease): Promise<void> | undefined {
    if (this.isLocal) return void this.store.release(key, owner);
    lease?.stop();
    let tries = 0;
    const released = this.persist(
      (store) => (tries++, store.release(key, owner)),
      // Only the first answer tells: a try that seemed to fail may have released the key.
      (wasHeld) => wasHeld === false && tries === 1 && lease?.lose(),
      this.owed < MOST_OWED.releases ? duration : 0,
    );
    return this.store.keepsOrder === true ? undefined : released;
  }

  /**
   * Retries a write to a shared store until it gets a reply. Resolves after the first try, and never rejects.
   * @param done Gets the reply, or `undefined` once `within` milliseconds have passed or 10,000 writes are being
   * retried.
   */
  persist<Reply>(
    write: (store: Store) => Eventually<Reply>,
    done: (reply: Reply | undefined) => unknown,
    within: number,
  ): Promise<void> {
    const due = monotonicNow() + within;
    const again = (): void => {
      if (monotonicNow() >= due || this.owed >= MOST_OWED.writes || this.options.timers.closed)
        return void done(undefined);
      this.owed++;
      const retry = (): void => {
        this.owed--;
        void attempt();
      };
      runWithoutContext(() => setTimeout(retry, BETWEEN_WRITES)).unref();
    };
    const attempt = (): Promise<void> => this.askShared(write).then((reply) => void done(reply), again);
    return attempt();
  }

  /**
   * Stops granting and renewing keys. Calls that still run can release their keys, or record their results.
   * @returns If there are such calls, a promise that resolves when the last has done so or has lost its lease.
   */
  close(): Promise<void> | undefined {
    this.isClosed = true;
    if (this.held.size === 0 && this.requests === 0) return undefined;
    return new Promise((resolve) => {
      const timer = setInterval(() => {
        if (this.held.size > 0 || this.requests > 0) return;
        clearInterval(timer);
        resolve();
      }, BETWEEN_LOOKS).unref();
    });
  }

  private askWhileOpen<Reply>(request: (store: Store) => Eventually<Reply>): Promise<Reply> {
    return this.isClosed ? Promise.reject(new Error('The app has closed.')) : this.askShared(request);
  }

  private askShared<Reply>(request: (store: Store) => Eventually<Reply>): Promise<Reply> {
    const send = async (): Promise<Reply> => {
      this.requests++;
      try {
        const reply = await withinDeadline(request(this.store), LONGEST_REQUEST);
        this.failure = undefined;
        return reply;
      } catch (error) {
        return this.failed(error);
      } finally {
        this.requests--;
      }
    };
    return this.options.transactions.runOutside(() => runWithoutContext(send));
  }

  private failed(error: unknown): never {
    // The app has closed the connection itself.
    if (this.options.timers.closed) throw error;
    const { message } = summarizeError(error);
    this.failure = { reason: message, at: monotonicNow() };
    this.log.error(
      'store',
      `The store of ${this.options.aspect} failed, and calls are refused while it does: ${message}`,
      this.isLocal ? undefined : errorStackOf(error),
    );
    throw error;
  }
}
