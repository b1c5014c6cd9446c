import type { PhaseInfo } from '../../analysis/experiment-results.js';
import type { Batch } from './batch.js';
import type { PhaseTotals, Sample } from './phase-totals.js';
import type { PhaseKey } from './phases.js';

interface StoredPhase {
  readonly number: number;
  readonly signature: string;
  readonly totals: PhaseTotals;
  readonly timeline: readonly Sample[];
}

export interface Reading {
  readonly phases: PhaseInfo[];
  /** Absent if nothing has been stored for it. */
  readonly phase: StoredPhase | undefined;
  readonly currentNumber: number;
}

/** Where results are kept: in memory, or in the governance database. */
export interface ResultsStore {
  /** The most users in a batch, so that writing one does not stall the event loop. */
  readonly batchSize: number;
  /** All or nothing. Writing a batch again changes nothing. */
  write(batch: Batch): void | Promise<void>;
  totals(key: PhaseKey): PhaseTotals | undefined | Promise<PhaseTotals | undefined>;
  /** Reads the phase of `key`, or another of its experiment. */
  read(key: PhaseKey, number?: number): Reading | Promise<Reading>;
  /** Notes that a guardrail has stopped the phase in the given run. */
  stop(key: PhaseKey, run: number): void | Promise<void>;
  /**
   * Takes one user out of every phase of every experiment, and gives the number of those that held them.
   * @param running The experiments of this app. Another node may hold results of one that has none stored yet.
   */
  erase(identity: string, running: readonly string[]): number | Promise<number>;
  /** Deletes some of the users whose retention is over. True if there may be more. */
  forgetExpired(): boolean | Promise<boolean>;
}
