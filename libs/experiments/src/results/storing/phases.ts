import type { PhaseInfo } from '../../analysis/experiment-results.js';
import { timeOf } from '../stamp.js';

/** Older phases of an experiment are deleted. */
export const MOST_PHASES = 20;

/** The run of a node that has not yet read the stored settings. */
export const UNKNOWN_RUN = -1;

/** How a node names its phase without asking the store. */
export interface PhaseKey {
  readonly experiment: string;
  /** Equal for settings that give each user the same trial. */
  readonly signature: string;
  /** Goes up each time that the experiment gets traffic again. It is 0 while this node has not seen it run. */
  readonly run: number;
  /** The stamps between which this node routed so. */
  readonly from: number;
  until: number;
}

/** A phase as the store lists it. */
export interface PhaseHead {
  readonly number: number;
  readonly signature: string;
  /** The stamp from which its first node routed so. */
  readonly started: number;
  /** The run in which a guardrail stopped it. A later run starts afresh, or the old harm would stop it again. */
  stoppedRun: number | null;
}

/**
 * Finds a node's phase among those stored, which are in the order of their numbers. Settings that come back
 * after others do not get their old phase, but a node that lags behind keeps writing to its own.
 */
export function findPhase<Head extends PhaseHead>(heads: readonly Head[], key: PhaseKey): Head | undefined {
  return heads.findLast(
    ({ signature, started, stoppedRun }) =>
      signature === key.signature &&
      started <= key.until &&
      key.run <= (stoppedRun ?? Infinity) &&
      !heads.some((later) => later.started > started && later.started <= key.from),
  );
}

export function nextPhaseNumber(heads: readonly Pick<PhaseHead, 'number'>[]): number {
  return (heads.at(-1)?.number ?? 0) + 1;
}

/** A node that does not know the stored settings starts no phase, which would end the real one. */
export function newPhase(heads: readonly PhaseHead[], key: PhaseKey): PhaseHead | undefined {
  if (key.run === UNKNOWN_RUN) return undefined;
  return { number: nextPhaseNumber(heads), signature: key.signature, started: key.from, stoppedRun: null };
}

export function describePhase({ number, started }: PhaseHead, users: number): PhaseInfo {
  return { number, startedAt: new Date(timeOf(started)).toISOString(), users };
}
