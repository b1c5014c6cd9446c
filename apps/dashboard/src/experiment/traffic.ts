import type { ExperimentSummary } from '../data/types.js';

/** The percentage of users that enter now. The settings' own figure holds only while the trials may run. */
export function liveTraffic({ state, killed, traffic }: ExperimentSummary, ofRamp?: number): number {
  return (state === 'Running' || state === 'Ramping') && !killed.all ? (ofRamp ?? traffic) : 0;
}
