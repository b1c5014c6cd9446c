import type { InjectionToken } from '@nestjs/common';
import { z } from 'zod';
import { isRecord } from '../definition/values.js';
import { namingSchema, type NamingOption } from './modes/naming.js';
import type { OpenFeatureClient } from './modes/openfeature.mode.js';

/** The options of `ExperimentsModule` that say where settings and flags come from. */
export interface FlagsModuleOptions {
  /** The path of a YAML or JSON file with settings under `experiments`. It is reloaded when it changes. */
  file?: string | undefined;
  /** Flags in Microsoft's Feature Management schema, or the path of a file with them, which is reloaded too. */
  flags?: string | object | undefined;
  /** Changes the names of the flags and keys that experiments look up: functions, or a provider's class. */
  naming?: NamingOption | undefined;
  /** The client for the mode `openfeature` and for `@FeatureGate`, or its provider's token. Default: the SDK's default client. */
  openFeature?: OpenFeatureClient | InjectionToken | undefined;
}

const isPath = (value: unknown): boolean => typeof value === 'string' && value.trim() !== '';

const isClientOrToken = (value: unknown): boolean =>
  isRecord(value) ? 'getStringDetails' in value : ['string', 'symbol', 'function'].includes(typeof value);

export const flagsOptions = {
  file: z.custom(isPath, 'expected the path of a YAML or JSON file').optional(),
  flags: z
    .custom((value) => isPath(value) || isRecord(value), 'expected flags, or the path of a file')
    .optional(),
  naming: namingSchema.optional(),
  openFeature: z
    .custom(isClientOrToken, "expected an OpenFeature client, or its provider's token")
    .optional(),
};
