import {
  leftRunningBy,
  MetConditions,
  type Cancellation,
  type InnerWork,
  type Lease,
  type OnceLogger,
  type ResultRecorder,
} from '../../toolkit/index.js';
import type { IdempotencyRecords, RecordLeases, Unsaved } from './idempotency-records.js';
import type { CheckedIdempotentOptions } from './idempotent.options.js';
import { Delivered, type Results } from './results.js';

/** One call, as its store knows it. */
export interface Ticket {
  readonly leases: RecordLeases;
  readonly key: string;
  readonly owner: string;
  readonly fingerprint: string;
  readonly transactions: readonly object[];
}

/** What all claims of one method share. */
export interface ClaimParts {
  readonly label: string;
  readonly options: CheckedIdempotentOptions;
  readonly records: IdempotencyRecords;
  readonly results: Results;
  readonly log: OnceLogger;
}

/** A key that a call has won. It is recorded once the method has succeeded and its transaction has committed, or else freed. */
export class Claim implements ResultRecorder {
  readonly cancellation: Cancellation | undefined;
  /** Whether the caller can wait for the store before it gets an error. */
  failsLater = false;
  readonly conditions = new MetConditions();
  private readonly delivered = new Delivered();
  private state: 'running' | 'failing' | 'succeeded' | 'ended' = 'running';
  private transaction: 'open' | 'committed' | 'rolledBack';
  private unsaved: Unsaved | undefined = undefined;
  private hasItems = false;
  private isPartlyCommitted = false;
  private stop: (() => void) | undefined = undefined;

  constructor(
    private readonly parts: ClaimParts,
    private readonly ticket: Ticket,
    private readonly lease: Lease | undefined,
    private readonly work: InnerWork | undefined,
  ) {
    this.cancellation = lease?.guard();
    this.transaction = parts.records.transactions.isOpen() ? 'open' : 'committed';
  }

  /** Runs the method, and follows the transaction that it is in. */
  run(method: () => unknown): unknown {
    const watched = (): unknown => this.conditions.watch(method);
    if (this.transaction !== 'open') return watched();
    return this.parts.records.transactions.followWrite(watched, {
      partlyCommitted: () => (this.isPartlyCommitted = true),
      ended: (committed) => {
        this.transaction = committed ? 'committed' : 'rolledBack';
        return this.state === 'succeeded' ? this.settle() : undefined;
      },
    });
  }

  add(item: unknown): void {
    if (this.state !== 'running') return;
    this.hasItems = true;
    this.parts.results.add(this.delivered, item);
    const { stop } = this;
    // A source with one item, such as a request's, completes in this very turn.
    if (stop !== undefined) queueMicrotask(() => this.leave(stop));
  }

  complete(): Promise<void> | undefined {
    return this.state === 'running' ? this.succeed() : undefined;
  }

  fail(error: unknown): unknown {
    const pending = this.state === 'running' ? this.afterFailure(leftRunningBy(error)) : undefined;
    if (this.failsLater && pending !== undefined) return pending.then(() => Promise.reject(error));
    throw error;
  }

  /** The method may have had its effect, so the key counts as used. */
  discard(): void {
    if (this.state !== 'running') return;
    this.parts.results.drop(
      this.delivered,
      'is a stream that was not read to its end, or that returned a value',
    );
    void this.succeed();
  }

  /** A stream that has yet to answer runs on, as a promise would, so that the caller's next try gets its result. */
  leave(stop: () => void): void {
    this.stop = stop;
    if (!this.hasItems) return;
    this.discard();
    stop();
  }

  // Duplicates always wait for the first call, however long its stream is.
  setJoinable(): void {}

  dismissWaiters(): void {}

  /** After a time limit the method may still be running, and may yet succeed. Or one that it called still runs. */
  private afterFailure(leftRunning: Promise<void> | undefined): Promise<void> | undefined {
    const { work } = this;
    this.state = 'failing';
    const free = (): Promise<void> | undefined =>
      leftRunning === undefined ? this.free() : void leftRunning.then(() => this.free());
    if (work === undefined) return free();
    const ended = (): Promise<void> | undefined => {
      if (work.late === undefined) return free();
      this.parts.results.add(this.delivered, work.late.value);
      return this.succeed();
    };
    return work.afterAnswer(ended) as Promise<void> | undefined;
  }

  private succeed(): Promise<void> | undefined {
    const { leases, key, fingerprint, transactions } = this.ticket;
    this.delivered.conditions = this.conditions.close();
    const result = leases.isLocal ? this.delivered : this.parts.results.toText(this.delivered);
    this.state = 'succeeded';
    this.cancellation?.release();
    this.unsaved = { record: { fingerprint, result }, within: transactions };
    if (this.transaction !== 'open') return this.settle();
    this.parts.records.unsaved.set(key, this.unsaved);
    leases.wake(key);
    return undefined;
  }

  private settle(): Promise<void> | undefined {
    const { leases, key, owner } = this.ticket;
    const { records, options } = this.parts;
    const { record } = this.unsaved!;
    this.forgetUnsaved();
    if (this.transaction === 'rolledBack') return this.rollBack();
    this.state = 'ended';
    if (leases.isLocal) return void leases.store.complete(key, owner, record, options.ttl);
    this.lease?.stop();
    records.unsaved.set(key, (this.unsaved = { record, within: undefined }));
    leases.wake(key);
    return leases.persist(
      (store) => store.complete(key, owner, record, options.ttl),
      (isStored) => this.saved(isStored),
      options.ttl,
    );
  }

  /** Nobody can tell whether a commit of the method's own held its effect or only, say, an audit row. */
  private rollBack(): Promise<void> | undefined {
    const { label, log } = this.parts;
    if (this.isPartlyCommitted) {
      log.warn(
        `partly ${label}`,
        `@Idempotent on ${label} freed a key because the transaction around the call was rolled back, but the method ` +
          'had committed another transaction. A duplicate will repeat that part. If the method opens an independent ' +
          'transaction, write @Transactional() above @Idempotent().',
      );
    }
    return this.free();
  }

  private saved(isStored: boolean | undefined): void {
    const { label, log } = this.parts;
    this.forgetUnsaved();
    if (isStored === false) this.lease?.lose();
    if (isStored !== undefined) return;
    const message = `@Idempotent on ${label} gave up storing a result. A duplicate of that call will run again.`;
    log.error(label, message, undefined);
  }

  private free(): Promise<void> | undefined {
    const { leases, key, owner } = this.ticket;
    this.state = 'ended';
    this.conditions.close();
    this.cancellation?.release();
    return leases.release(key, owner, this.parts.options.lease, this.lease);
  }

  private forgetUnsaved(): void {
    const { unsaved } = this.parts.records;
    if (unsaved.get(this.ticket.key) === this.unsaved) unsaved.delete(this.ticket.key);
  }
}
