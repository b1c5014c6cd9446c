export { ExperimentsHealthIndicator } from './experiments.health.js';
