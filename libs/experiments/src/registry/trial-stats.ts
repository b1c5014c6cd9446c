import type { Ending } from './call-recorder.js';

const CAPACITY = 1024;
const RECENT = 5 * 60_000;
const FAILING = { calls: 20, within: 60_000, minimum: 3, rate: 0.5 };

// A client error is an error of the trial, but no sign that it is sick.
const CODES: Record<Ending, number> = { success: 0, cached: 0, error: 1, circuitOpen: 1, clientError: 2 };

/** A trial's last 1,024 calls on this node within five minutes. Latencies are in milliseconds. */
export interface RecentCalls {
  calls: number;
  errors: number;
  errorRate: number;
  latency: { p50: number; p95: number; p99: number };
}

/** What one trial has done on this node, in fixed memory. */
export class TrialStats {
  calls = 0;
  errors = 0;
  /** Answers from a cache neither add to this nor end it. */
  failuresInRow = 0;
  private readonly endedAt: number[] = [];
  private readonly durations: number[] = [];
  private readonly outcomes: number[] = [];

  record(ending: Ending, startedAt: number, endedAt: number): void {
    const slot = this.calls++ % CAPACITY;
    const code = ending === 'success' ? 0 : CODES[ending];
    if (code !== 0) {
      this.errors++;
      this.failuresInRow++;
    } else if (ending === 'success') this.failuresInRow = 0;
    this.endedAt[slot] = endedAt;
    this.durations[slot] = endedAt - startedAt;
    this.outcomes[slot] = code;
  }

  /** Whether at least half of its last 20 calls within a minute failed, out of at least three. */
  get failing(): boolean {
    const slots = this.lastSlots(FAILING.calls, FAILING.within);
    const failures = slots.filter((slot) => this.outcomes[slot] === CODES.error).length;
    return slots.length >= FAILING.minimum && failures / slots.length >= FAILING.rate;
  }

  /** How many of its latest calls have all failed, however long ago. A client error ends the run. */
  get faultsInRow(): number {
    const slots = this.lastSlots(Math.min(this.failuresInRow, CAPACITY), Infinity);
    const end = slots.findIndex((slot) => this.outcomes[slot] !== CODES.error);
    return end === -1 ? slots.length : end;
  }

  recent(): RecentCalls {
    const slots = this.lastSlots(CAPACITY, RECENT);
    const errors = slots.filter((slot) => this.outcomes[slot] !== CODES.success).length;
    const sorted = Float64Array.from(slots, (slot) => this.durations[slot]!).sort();
    const percentile = (share: number): number => sorted[Math.ceil(share * sorted.length) - 1] ?? 0;
    return {
      calls: slots.length,
      errors,
      errorRate: errors / Math.max(1, slots.length),
      latency: { p50: percentile(0.5), p95: percentile(0.95), p99: percentile(0.99) },
    };
  }

  private lastSlots(count: number, within: number): number[] {
    const since = performance.now() - within;
    return Array.from(
      { length: Math.min(count, this.calls) },
      (_, age) => (this.calls - 1 - age) % CAPACITY,
    ).filter((slot) => this.endedAt[slot]! >= since);
  }
}
