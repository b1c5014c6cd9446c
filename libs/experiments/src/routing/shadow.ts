import type { Call } from 'nestjs-weft';
import type { CheckedShadow } from '../definition/settings.js';
import type { LiveExperiment } from '../registry/live-experiment.js';
import type { Arms } from './arms.js';

export function shadow(
  _call: Call,
  _experiment: LiveExperiment,
  _arms: Arms,
  _settings: CheckedShadow,
  control: () => unknown,
): unknown {
  return control();
}
