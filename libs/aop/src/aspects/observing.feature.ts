import type { Feature } from '../feature.js';
import { AuthorizeAspect } from './authorize/authorize.aspect.js';

export interface ObservingModuleOptions {}

export const observingFeature: Feature = {
  options: {},
  aspects: [AuthorizeAspect],
  providers: [],
  exports: [],
};
