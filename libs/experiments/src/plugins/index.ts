export type { IsolationMode } from './manifest/manifest.schema.js';
export type { PluginEvent } from './plugin-journal.js';
export { PluginTrial, type PluginTrialOptions } from './plugin-trial.decorator.js';
export type { PluginInfo, PluginState } from './plugin-version.js';
export { PluginError, type PluginErrorCode } from './plugin.error.js';
export { Plugins } from './plugins.js';
export { PluginsModule } from './plugins.module.js';
export type { PluginsModuleOptions } from './plugins.options.js';
export type { PublisherKey } from './trust/keys.js';
