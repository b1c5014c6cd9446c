import { Module, type DynamicModule, type Provider } from '@nestjs/common';
import { NoPointcuts, type AsyncOptions } from 'nestjs-weft';
import { Providers, asyncOptionsProvider } from 'nestjs-weft/toolkit';
import { announce } from './definition/declarations.js';
import { Experiments } from './experiments.js';
import { checkExperimentsOptions, FEATURES, type ExperimentsModuleOptions } from './experiments.options.js';
import { EXPERIMENTS_OPTIONS } from './feature.js';
import { ExperimentRegistry } from './registry/experiment-registry.js';
import { ExperimentsHealth } from './registry/experiments-health.js';
import { TrialFinder } from './registry/trial-finder.js';
import { appWeaverProvider } from './required-module.js';
import { Deciders } from './routing/deciders.js';
import { ExperimentAspect } from './routing/experiment.aspect.js';
import { SelectionModes } from './registry/selection-modes.js';
import { ExperimentsFile } from './settings-file/experiments-file.js';
import { ExperimentEvents } from './telemetry/experiment-events.js';
import { ExperimentTelemetry } from './telemetry/experiment-telemetry.js';

const EXPORTED = [Experiments, ExperimentEvents, ExperimentRegistry, ExperimentsHealth, Deciders];

function moduleWith(
  options: Provider,
  imports: DynamicModule['imports'] = [],
): Omit<DynamicModule, 'module'> {
  return {
    global: true,
    imports,
    providers: [
      options,
      appWeaverProvider,
      ...EXPORTED,
      Providers,
      TrialFinder,
      SelectionModes,
      ExperimentTelemetry,
      ExperimentAspect,
      ...FEATURES.flatMap(({ providers }) => providers),
      ExperimentsFile,
    ],
    exports: [...EXPORTED, ...FEATURES.flatMap(({ exports }) => exports)],
  };
}

/** Makes `@Experiment` and `provideExperiment` work. Import it once, beside `AopModule`; it is global. */
@Module({})
@NoPointcuts()
export class ExperimentsModule {
  /** With invalid options or settings, the app fails to start. */
  static forRoot<Text extends string = never, Mode extends string = string>(
    options?: ExperimentsModuleOptions<Text, Mode>,
  ): DynamicModule {
    for (const [name, settings] of Object.entries(options?.experiments ?? {})) {
      announce({ kind: 'settings', name, options: settings });
    }
    const provider = { provide: EXPERIMENTS_OPTIONS, useFactory: () => checkExperimentsOptions(options) };
    return { module: ExperimentsModule, ...moduleWith(provider) };
  }

  /** As `forRoot`, with options that come from other providers. */
  static forRootAsync<Text extends string = never, Mode extends string = string>(
    options: AsyncOptions<ExperimentsModuleOptions<Text, Mode>>,
  ): DynamicModule {
    const provider = asyncOptionsProvider(EXPERIMENTS_OPTIONS, options, checkExperimentsOptions);
    return { module: ExperimentsModule, ...moduleWith(provider, options.imports) };
  }
}
