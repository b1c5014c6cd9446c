import { type CalledAspect, type Duration } from 'nestjs-weft';
import { checkOptions, optionsObject, timerSchema } from 'nestjs-weft/toolkit';
import { z } from 'zod';
import { codeSettingsSchema, type ExperimentSettings } from './definition/settings.js';
import type { Feature } from './feature.js';
import { flagsFeature } from './flags/flags.feature.js';
import type { FlagsModuleOptions } from './flags/flags.options.js';
import { resultsFeature, type ResultsModuleOptions } from './results/results.feature.js';
import { aspectsSchema } from './routing/experiment.options.js';
import { telemetryOptionsSchema, type TelemetryOptions } from './telemetry/telemetry.options.js';

/** The options of `ExperimentsModule`. Every one has a default. */
export interface ExperimentsModuleOptions<Text extends string = never, Mode extends string = string>
  extends FlagsModuleOptions, ResultsModuleOptions<Text> {
  /** Settings by experiment. They win over those in code. */
  experiments?: Readonly<Record<string, ExperimentSettings<unknown, Text, Mode>>>;
  /** Aspects around each attempt of every experiment. They see `call.experiment` and `call.trial`. */
  aspects?: readonly CalledAspect[];
  /** Experiments to decide at the start of each request, so that an async mode works on synchronous methods. */
  decideEarly?: readonly string[];
  /** How long choosing a trial may take. After that, the control runs. Default: `'1s'`. */
  selectTimeout?: Duration<Text>;
  /** What routed calls log and stream. */
  telemetry?: TelemetryOptions;
}

export const FEATURES: readonly Feature[] = [flagsFeature, resultsFeature];

const schema = optionsObject({
  experiments: z.record(z.string().min(1), codeSettingsSchema).default({}),
  aspects: aspectsSchema,
  decideEarly: z.array(z.string()).default([]),
  selectTimeout: timerSchema.prefault('1s'),
  telemetry: telemetryOptionsSchema.prefault({}),
  ...Object.fromEntries(FEATURES.flatMap(({ options }) => Object.entries(options))),
});

export function checkExperimentsOptions(options: ExperimentsModuleOptions = {}): unknown {
  return checkOptions('ExperimentsModule', schema, options);
}
