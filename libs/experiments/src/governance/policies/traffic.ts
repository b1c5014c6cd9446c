import { isMode } from '../../definition/select.js';
import type { CheckedSettings } from '../../definition/settings.js';

/** The percentage of users that the settings let in. A mode that does not state it may reach everyone. */
export function trafficOf({ select, shadow, controlKey = 'control' }: CheckedSettings): number {
  if (select === undefined || shadow) return 0;
  if (isMode(select, 'fixed')) return select.trial === controlKey ? 0 : 100;
  return isMode(select, 'split') ? select.traffic : 100;
}
