import { randomUUID } from 'node:crypto';
import type { Batch } from '../storing/batch.js';
import type { PhaseKey } from '../storing/phases.js';
import { emptyRecord, type UserRecord } from '../storing/user-record.js';

/** What this node has recorded in one phase, and has yet to store. A user's calls share one record. */
export class PhaseBuffer {
  /** Users and early values held, whether or not they are on their way to the store. */
  size = 0;
  dropped = 0;
  refused = 0;
  keepsEarly = false;
  readonly killed = new Set<string>();
  private users = new Map<string, UserRecord>();
  private sealed: Map<string, UserRecord> | undefined;
  private unsent: Iterator<[string, UserRecord], undefined> | undefined;
  private unconfirmed: Batch | undefined;
  private readonly writer = randomUUID().slice(-12);
  private sequence = 0;
  // A call's end, and what it tracks, mostly follow its start at once.
  private lastIdentity: string | undefined;
  private lastRecord: UserRecord | undefined;

  constructor(readonly phase: PhaseKey) {}

  get isEmpty(): boolean {
    return this.size + this.dropped + this.refused === 0 && this.unconfirmed === undefined;
  }

  find(identity: string): UserRecord | undefined {
    if (identity === this.lastIdentity) return this.lastRecord;
    const record = this.users.get(identity);
    if (record !== undefined) this.remember(identity, record);
    return record;
  }

  add(identity: string): UserRecord {
    const record = emptyRecord();
    this.users.set(identity, record);
    this.remember(identity, record);
    this.size++;
    return record;
  }

  /** Sets aside what has been recorded, for `nextBatch`. It does nothing while an earlier lot is still there. */
  seal(): void {
    if (this.sealed !== undefined || this.users.size === 0) return;
    this.sealed = this.users;
    this.unsent = this.sealed.entries();
    this.users = new Map();
    this.lastIdentity = this.lastRecord = undefined;
  }

  /** Gives the same batch until it is confirmed, and nothing once the sealed lot is stored. */
  nextBatch(limit: number): Batch | undefined {
    if (this.unconfirmed !== undefined) return this.unconfirmed;
    const users = this.takeSealed(limit);
    const { phase, writer, dropped, refused, keepsEarly } = this;
    if (users.length + dropped + refused === 0) return undefined;
    this.dropped = this.refused = 0;
    const counts = { dropped, refused, killed: [...this.killed], keepsEarly };
    return (this.unconfirmed = { phase, writer, sequence: ++this.sequence, users, ...counts });
  }

  confirm(batch: Batch): void {
    if (batch !== this.unconfirmed) return;
    this.unconfirmed = undefined;
    for (const [, { early }] of batch.users) this.size -= 1 + (early?.length ?? 0);
  }

  /** Whether some of the sealed lot is not yet stored. */
  get isSending(): boolean {
    return this.sealed !== undefined || this.unconfirmed !== undefined;
  }

  private takeSealed(limit: number): Array<[string, UserRecord]> {
    const taken: Array<[string, UserRecord]> = [];
    while (this.sealed !== undefined && taken.length < limit) {
      const entry = this.unsent!.next().value!;
      taken.push(entry);
      this.sealed.delete(entry[0]);
      if (this.sealed.size === 0) this.sealed = this.unsent = undefined;
    }
    return taken;
  }

  private remember(identity: string, record: UserRecord): void {
    this.lastIdentity = identity;
    this.lastRecord = record;
  }
}
