import { Module, type DynamicModule, type Provider } from '@nestjs/common';
import { NoPointcuts, type AsyncOptions } from 'nestjs-weft';
import { asyncOptionsProvider } from 'nestjs-weft/toolkit';
import { requiringExperiments } from '../require-experiments.js';
import { PluginCatalog } from './plugin-catalog.js';
import { PluginJournal } from './plugin-journal.js';
import { PluginLoader } from './plugin-loader.js';
import { PluginTrials } from './plugin-trials.js';
import { pluginsFinding } from './plugins-finding.js';
import { PLUGINS_HEALTH } from './plugins-health.token.js';
import { Plugins } from './plugins.js';
import { checkPluginsOptions, PLUGINS_OPTIONS, type PluginsModuleOptions } from './plugins.options.js';
import { HostInjector } from './runtime/host-injector.js';

const PROVIDERS = requiringExperiments('PluginsModule', [
  Plugins,
  PluginCatalog,
  PluginLoader,
  PluginTrials,
  PluginJournal,
  HostInjector,
]);

function moduleWith(options: Provider): Omit<DynamicModule, 'module'> {
  const health: Provider = {
    provide: PLUGINS_HEALTH,
    inject: [PLUGINS_OPTIONS, PluginCatalog, PluginJournal, PluginTrials],
    useFactory:
      (...sources: Parameters<typeof pluginsFinding>) =>
      () =>
        pluginsFinding(...sources),
  };
  return {
    global: true,
    providers: [options, ...PROVIDERS, health],
    exports: [Plugins, PLUGINS_HEALTH],
  };
}

/** Lets experiments name `plugin:<id>/<alias>` as a trial. Import it once, in the root module; it is global. */
@Module({})
@NoPointcuts()
export class PluginsModule {
  /** With invalid options, the app fails to start. A broken plugin only degrades health. */
  static forRoot<Text extends string = never>(options?: PluginsModuleOptions<Text>): DynamicModule {
    const provider = { provide: PLUGINS_OPTIONS, useFactory: () => checkPluginsOptions(options) };
    return { module: PluginsModule, ...moduleWith(provider) };
  }

  /** As `forRoot`, with options that come from other providers. */
  static forRootAsync<Text extends string = never>(
    options: AsyncOptions<PluginsModuleOptions<Text>>,
  ): DynamicModule {
    const provider = asyncOptionsProvider(PLUGINS_OPTIONS, options, checkPluginsOptions);
    return { module: PluginsModule, imports: options.imports ?? [], ...moduleWith(provider) };
  }
}
