// `nestjs-weft/testing` serves both libraries, and only this one may import the other.
export * from '../../../aop/src/testing/index.js';
export { eachTrial, forceTrial } from './force-trial.js';
