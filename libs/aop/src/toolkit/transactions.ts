import { Inject, Injectable } from '@nestjs/common';
import { captureScope } from '../context/async-scope.js';
import { ContextSlot } from '../context/scopes.js';
import { sharedState } from '../copies/shared-state.js';
import { OnceLogger } from '../errors/once-logger.js';
import { Providers } from '../nest/providers.js';
import { AOP_OPTIONS } from '../options/feature.js';
import { runUnobserved } from '../shapes/in-frame.js';
import { keepInScope } from '../shapes/streams.js';
import { errorStackOf, summarizeError } from '../values/redacted/error-summary.js';

/** Never throws or rejects. */
export type EndListener = (committed: boolean) => Promise<void>;

export interface OpenTransaction {
  /** The same object for as long as the transaction lasts, also in its savepoints. */
  readonly identity: object;
  /** @param isLate Whether it waits for the listeners that are not. */
  onEnd(listener: EndListener, isLate: boolean): void;
}

/** What the `transactions` option becomes. */
export interface TransactionAdapter {
  /** Throws where the library is missing or is not set up. */
  start(): void | Promise<void>;
  /** The transactions that the running code is in: at most one for each data source. */
  open(): readonly OpenTransaction[];
  runOutside<Result>(work: () => Result): Result;
}

/** The listener of `Transactions.followWrite`. If either method returns a promise, the commit waits for it. */
export interface WriteListener {
  /** As for `Transactions.onEnd`. */
  ended(committed: boolean): unknown;
  /**
   * A transaction has committed that may contain a part of the write: the write's own, or that of one of several data
   * sources.
   */
  partlyCommitted(): unknown;
}

/** The apps that have an adapter, for `afterCommit`, which belongs to none. */
export const transactionalApps = sharedState('transactional-apps', () => new Set<Transactions>());

const NONE: readonly object[] = Object.freeze([]);

const commitListener = new ContextSlot<() => Promise<unknown>>('commit-listener', { affectsResults: false });

/** An adapter calls this after each commit, in the context of the code that opened the transaction. */
export function reportCommit(): Promise<unknown> | undefined {
  return commitListener.get()?.();
}

/** The app's database transactions, as seen through the `transactions` option. Without that option, none is ever open. */
@Injectable()
export class Transactions {
  /** Whether the app has the `transactions` option. Check it once in `advise`, so that other apps pay nothing per call. */
  readonly enabled: boolean;
  private readonly adapter: TransactionAdapter | undefined;
  private readonly log = new OnceLogger('Transactions', 60_000);

  /** @internal */
  constructor(
    @Inject(AOP_OPTIONS) options: { transactions?: ((providers: Providers) => TransactionAdapter) | false },
    providers: Providers,
  ) {
    this.adapter = options.transactions ? options.transactions(providers) : undefined;
    this.enabled = this.adapter !== undefined;
    if (this.enabled) transactionalApps.add(this);
  }

  /** Whether the running code is in a transaction. `false` for work that continues after its transaction has ended. */
  isOpen(): boolean {
    return this.adapter !== undefined && this.open().length > 0;
  }

  /** An object for each transaction that the running code is in. Two calls in one transaction get the same one. */
  current(): readonly object[] {
    return this.enabled ? this.open().map(({ identity }) => identity) : NONE;
  }

  /**
   * Calls `listener` once, when the open transaction has ended. It runs as the present caller, outside any transaction.
   * The code that committed waits for its promise, so keep it short and off the database. Its failure is only logged.
   *
   * A savepoint that is rolled back ends at once, and one that is released ends with its transaction. With several
   * data sources the listener waits for all, and `committed` means that all have committed.
   * @returns `false` if no transaction is open. The listener is then never called.
   */
  onEnd(listener: (committed: boolean) => unknown): boolean {
    return this.listen({ ended: listener, partlyCommitted: () => undefined });
  }

  /** @internal As `onEnd`, but after its listeners, so that the work finds the cache evicted and the locks free. */
  afterEnd(listener: (committed: boolean) => unknown): boolean {
    return this.listen({ ended: listener, partlyCommitted: () => undefined }, true);
  }

  /** Runs `write`, and tells `listener` of each commit that may make its changes visible. Check `isOpen()` first. */
  followWrite<Result>(write: () => Result, listener: WriteListener): Result {
    let hasEnded = false;
    this.listen({
      partlyCommitted: () => listener.partlyCommitted(),
      ended: (committed) => {
        hasEnded = true;
        return listener.ended(committed);
      },
    });
    const enclosing = commitListener.get();
    const tell = (): unknown => (hasEnded ? undefined : listener.partlyCommitted());
    return commitListener.run(() => Promise.all([this.guard(tell), enclosing?.()]), write);
  }

  /** Runs `work`, and all that it starts, outside the caller's transactions. The rest of the context stays. */
  runOutside<Result>(work: () => Result): Result {
    const { adapter } = this;
    if (adapter === undefined) return work();
    const result = adapter.runOutside(work);
    return result instanceof Promise ? result : keepInScope(result, (step) => adapter.runOutside(step));
  }

  /** @internal */
  async onModuleInit(): Promise<void> {
    try {
      await this.adapter?.start();
    } catch (error) {
      transactionalApps.delete(this);
      throw error;
    }
  }

  /** @internal */
  onApplicationShutdown(): void {
    transactionalApps.delete(this);
  }

  // The adapter reads a context, which says nothing about the result of an enclosing `@Cache`.
  private open(): readonly OpenTransaction[] {
    const { adapter } = this;
    return adapter === undefined ? [] : runUnobserved(() => adapter.open());
  }

  private listen(listener: WriteListener, isLate = false): boolean {
    const open = this.open();
    if (open.length === 0) return false;
    const scope = captureScope();
    let remaining = open.length;
    let allCommitted = true;
    const tell = async (work: () => unknown): Promise<void> =>
      scope(() => this.guard(() => this.runOutside(work)));
    const ended: EndListener = async (committed) => {
      allCommitted &&= committed;
      const isLast = --remaining === 0;
      if (committed && !(isLast && allCommitted)) await tell(() => listener.partlyCommitted());
      if (isLast) await tell(() => listener.ended(allCommitted));
    };
    for (const transaction of open) transaction.onEnd(ended, isLate);
    return true;
  }

  // The data is committed, so an error here would make the caller repeat a write that has succeeded.
  private async guard(work: () => unknown): Promise<void> {
    try {
      await work();
    } catch (error) {
      const { name, message } = summarizeError(error);
      this.log.error(name, `Work at the end of a transaction failed: ${message}`, errorStackOf(error));
    }
  }
}
