import { suggest } from 'nestjs-weft/toolkit';
import { z } from 'zod';

export const LIFECYCLE_STATES = [
  'Draft',
  'PendingApproval',
  'Approved',
  'Running',
  'Ramping',
  'Paused',
  'RolledBack',
  'Rejected',
  'Archived',
] as const;

/** An experiment's lifecycle state. Trials get traffic only in `Running` and `Ramping`. */
export type LifecycleState = (typeof LIFECYCLE_STATES)[number];

export function notAState(value: unknown): string {
  return `expected a state. ${suggest(typeof value === 'string' ? value.slice(0, 100) : '', LIFECYCLE_STATES)}`;
}

export const stateSchema = z.enum(LIFECYCLE_STATES, { error: ({ input }) => notAState(input) });

const TRANSITIONS: Record<LifecycleState, readonly LifecycleState[]> = {
  Draft: ['PendingApproval', 'Archived'],
  PendingApproval: ['Approved', 'Rejected', 'Draft'],
  Approved: ['Running', 'Ramping', 'Archived'],
  Running: ['Ramping', 'Paused', 'RolledBack', 'Archived'],
  Ramping: ['Running', 'Paused', 'RolledBack', 'Archived'],
  Paused: ['Running', 'Ramping', 'RolledBack', 'Archived'],
  RolledBack: ['Draft', 'Archived'],
  Rejected: ['Draft', 'Archived'],
  Archived: [],
};

export function allowedTransitions(from: LifecycleState): LifecycleState[] {
  return [...TRANSITIONS[from]];
}

export function hasTraffic(state: LifecycleState): boolean {
  return state === 'Running' || state === 'Ramping';
}

/** A move to one of these states withdraws the trials, so no gate or policy is asked. */
export function isSafeStop(target: LifecycleState): boolean {
  return target === 'Paused' || target === 'RolledBack';
}
