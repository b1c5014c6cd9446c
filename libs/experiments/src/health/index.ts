export { ExperimentsHealthIndicator } from './experiments.health.js';
export { PluginsHealthIndicator } from './plugins.health.js';
