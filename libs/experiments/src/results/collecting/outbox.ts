import { setImmediate as nextTurn } from 'node:timers/promises';
import { NEVER, stamp } from '../stamp.js';
import type { Batch } from '../storing/batch.js';
import type { MemoryStore } from '../storing/memory-store.js';
import type { PhaseKey } from '../storing/phases.js';
import type { ResultsStore } from '../storing/results-store.js';
import { PhaseBuffer } from './phase-buffer.js';

function ignore(): void {}

/** The buffers of one experiment on their way to the store, in order. The last is the current phase's. */
export class Outbox {
  /** Batches stored so far, which tells a slow store from a mute one. */
  written = 0;
  private buffers: PhaseBuffer[] = [];
  private running: Promise<void> | undefined;
  private queued: Promise<void> | undefined;

  get size(): number {
    return this.buffers.reduce((sum, { size }) => sum + size, 0);
  }

  open(phase: Omit<PhaseKey, 'from' | 'until'>): PhaseBuffer {
    const from = stamp();
    const previous = this.buffers.at(-1);
    if (previous !== undefined) previous.phase.until = from;
    const buffer = new PhaseBuffer({ ...phase, from, until: NEVER });
    this.buffers = [...this.buffers.filter(({ isEmpty }) => !isEmpty), buffer];
    return buffer;
  }

  /** Stores all that was recorded before this call. What a failure leaves stays for the next. */
  flush(store: ResultsStore): Promise<void> {
    if (this.running === undefined) {
      return (this.running = this.send(store).finally(() => (this.running = undefined)));
    }
    return (this.queued ??= this.running.catch(ignore).then(() => {
      this.queued = undefined;
      return this.flush(store);
    }));
  }

  flushNow(store: MemoryStore): void {
    for (const batch of this.batches(store.batchSize)) store.write(batch);
  }

  private async send(store: ResultsStore): Promise<void> {
    for (const batch of this.batches(store.batchSize)) {
      await store.write(batch);
      this.written++;
      // SQLite and memory answer without ever leaving the microtask queue.
      if (batch.users.length === store.batchSize) await nextTurn();
    }
  }

  /** Asking for the next batch confirms the one before. */
  private *batches(limit: number): Generator<Batch> {
    for (const buffer of this.buffers) {
      yield* this.sealedBatches(buffer, limit);
      buffer.seal();
      if (!buffer.isEmpty) yield* this.sealedBatches(buffer, limit, true);
    }
    this.buffers = this.buffers.filter((buffer) => !buffer.isEmpty || buffer === this.buffers.at(-1));
  }

  private *sealedBatches(buffer: PhaseBuffer, limit: number, withCounts = false): Generator<Batch> {
    for (let wanted = withCounts || buffer.isSending; wanted; wanted = buffer.isSending) {
      const batch = buffer.nextBatch(limit);
      if (batch === undefined) return;
      yield batch;
      buffer.confirm(batch);
    }
  }
}
