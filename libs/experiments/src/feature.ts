import type { Provider, Type } from '@nestjs/common';
import type { AspectUse } from 'nestjs-weft';
import type { z } from 'zod';
import type { CheckedSettings } from './definition/settings.js';

/** The checked options of `ExperimentsModule`. */
export const EXPERIMENTS_OPTIONS = Symbol.for('nestjs-weft:experiments-options');

/** Those of the checked options that routing reads. */
export interface CoreOptions {
  readonly experiments: Readonly<Record<string, CheckedSettings>>;
  readonly aspects: readonly AspectUse<never>[];
  readonly decideEarly: readonly string[];
  readonly selectTimeout: number;
}

/** A part of `ExperimentsModule`, with its own keys in the options. */
export interface Feature {
  readonly options: z.ZodRawShape;
  readonly providers: readonly Provider[];
  /** Those of `providers` that other modules may inject. */
  readonly exports: readonly Type[];
}
