export { withoutAspects } from '../weaving/bypass.js';
