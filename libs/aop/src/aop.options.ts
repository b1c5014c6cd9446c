import { z } from 'zod';
import { cacheFeature, type CachingModuleOptions } from './features/cache.feature.js';
import { errorsFeature, type ErrorsModuleOptions } from './features/errors.feature.js';
import { exclusionFeature, type ExclusionModuleOptions } from './features/exclusion.feature.js';
import { observingFeature, type ObservingModuleOptions } from './features/observing.feature.js';
import { type Preset } from './features/preset.js';
import { resilienceFeature } from './features/resilience.feature.js';
import { transactionsFeature, type TransactionsModuleOptions } from './transactions/transactions.feature.js';
import { transportsFeature, type ContextModuleOptions } from './transports/transports.feature.js';
import type { Feature } from './options/feature.js';
import { checkOptions, optionsObject } from './options/check-options.js';
import { pointcutSchema, type Pointcut } from './weaving/pointcuts.js';
import { presetsSchema } from './weaving/presets.js';

/** The options of `AopModule`. Every one has a default. */
export interface AopModuleOptions<Text extends string = never, Then = never>
  extends
    ContextModuleOptions<Then>,
    ErrorsModuleOptions,
    ExclusionModuleOptions,
    TransactionsModuleOptions,
    ObservingModuleOptions<Text>,
    CachingModuleOptions<Text, Then> {
  /** Rules that add aspects to methods, without a decorator on them. */
  pointcuts?: readonly Pointcut[];
  /** Named options, for `@Retry({ preset: 'upstream' })` and the like. */
  presets?: Readonly<Record<string, Preset<Text>>>;
}

export const FEATURES: readonly Feature[] = [
  transportsFeature,
  transactionsFeature,
  observingFeature,
  cacheFeature,
  errorsFeature,
  resilienceFeature,
  exclusionFeature,
];

const schema = optionsObject({
  pointcuts: z.array(pointcutSchema).default([]),
  presets: presetsSchema.default({}),
  ...Object.fromEntries(FEATURES.flatMap(({ options }) => Object.entries(options))),
});

export function checkAopOptions(options: object = {}): unknown {
  return checkOptions('AopModule', schema, options);
}
