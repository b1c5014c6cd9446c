import { isMode } from '../../definition/select.js';
import type { CheckedSettings } from '../../definition/settings.js';
import { withRamp } from '../../results/ramp/stages.js';

/** A ramp is judged at its first stage, also while that stage waits for its date: nobody is asked when it comes. */
export function asRouted(settings: CheckedSettings): CheckedSettings {
  return withRamp(settings, Infinity);
}

/** The percentage of users that the settings let in. A mode that does not state it may reach everyone. */
export function trafficOf(settings: CheckedSettings): number {
  const { select, shadow, controlKey = 'control' } = asRouted(settings);
  if (select === undefined || shadow) return 0;
  if (isMode(select, 'fixed')) return select.trial === controlKey ? 0 : 100;
  return isMode(select, 'split') ? select.traffic : 100;
}
