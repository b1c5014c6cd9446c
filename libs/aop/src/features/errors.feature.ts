import type { ErrorKind } from '../errors/classifier/rule.js';
import { functionSchema, optionsObject } from '../options/check-options.js';
import type { Feature } from '../options/feature.js';

/** The part of `AopModule`'s options that is about errors. */
export interface ErrorsModuleOptions {
  /** How the aspects classify the app's errors. */
  errors?: {
    /**
     * Runs before the built-in rules, for an error and each of its causes. Return `undefined` to use the built-in
     * rules.
     */
    classify?(error: Error & { readonly code?: unknown }): ErrorKind | undefined;
  };
}

export const errorsFeature: Feature = {
  options: { errors: optionsObject({ classify: functionSchema().optional() }).prefault({}) },
  aspects: [],
  providers: [],
  exports: {},
};
