import type { PhaseKey } from './phases.js';
import type { UserRecord } from './user-record.js';

/** Some of what one node has recorded in one phase. */
export interface Batch {
  readonly phase: PhaseKey;
  /** Together these tell a repeat from a new batch. */
  readonly writer: string;
  readonly sequence: number;
  readonly users: ReadonlyArray<readonly [identity: string, record: UserRecord]>;
  readonly dropped: number;
  readonly refused: number;
  /** Trials that were killed while users entered. */
  readonly killed: readonly string[];
  /** Whether what a user tracks before entering is needed, for CUPED. */
  readonly keepsEarly: boolean;
}
