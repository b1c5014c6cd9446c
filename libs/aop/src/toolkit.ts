export { checkOptions, functionSchema, optionsObject, type OptionsSchema } from './options/check-options.js';
export { durationSchema, timerSchema, type Duration } from './options/duration.js';
export { suggest } from './options/suggest.js';
export { importPeer, requirePeer } from './support/peers.js';
export { WeavingError } from './weaving/weaving.error.js';
