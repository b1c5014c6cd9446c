import type { HealthFinding } from 'nestjs-weft';

/** Apart from the rest, so that the health entry point loads none of the plugin machinery. */
export const PLUGINS_HEALTH = Symbol.for('nestjs-weft:plugins-health');

export type PluginsHealth = () => HealthFinding;
