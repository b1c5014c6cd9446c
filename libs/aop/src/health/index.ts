export { AopHealthIndicator } from './aop.health.js';
export { terminusResult } from './terminus-result.js';
