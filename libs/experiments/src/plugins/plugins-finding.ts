import { homedir } from 'node:os';
import { basename, dirname } from 'node:path';
import type { HealthFinding } from 'nestjs-weft';
import { hidePaths } from './hide-paths.js';
import type { PluginCatalog } from './plugin-catalog.js';
import type { PluginJournal } from './plugin-journal.js';
import type { PluginTrials } from './plugin-trials.js';
import type { PluginVersion } from './plugin-version.js';
import type { PluginsSettings } from './plugins.options.js';

function faultOf({ parts, ownCheck }: PluginVersion, trials: PluginTrials): string | undefined {
  return parts.runtime.available ? (ownCheck.fault ?? trials.faultOf(parts)) : parts.crashes.last;
}

/** What the health probe says of the plugins. It reads only what is in memory. */
export function pluginsFinding(
  settings: PluginsSettings,
  catalog: PluginCatalog,
  journal: PluginJournal,
  trials: PluginTrials,
): HealthFinding {
  const versions = [...catalog.versions.values()];
  const failures = [...journal.failures];
  const folders = [...versions.map(({ parts }) => parts.folder), ...failures.map(([folder]) => folder)];
  const copies = versions.flatMap(({ parts }) => parts.files.copy?.root ?? []);
  const known = [...[...folders, ...copies].map(dirname), settings.workDirectory, process.cwd(), homedir()];
  const shown = (text: string | undefined): string | undefined => text && hidePaths(text, known);

  const plugins = versions.map((plugin) => {
    const { isolation, loadTime, reloads, crashes } = plugin.parts;
    const { id, state, version } = plugin.info;
    const fault = shown(faultOf(plugin, trials));
    const details = {
      state,
      version,
      isolation,
      loadedAt: plugin.loadedAt.toISOString(),
      loadTimeMs: loadTime,
    };
    const counts = {
      reloads,
      restarts: crashes.restarts,
      ...(crashes.last && { lastCrash: shown(crashes.last) }),
    };
    return [
      id,
      { ...details, ...counts, healthy: fault === undefined, ...(fault && { reason: fault }) },
    ] as const;
  });
  const healthy = plugins.filter(([, plugin]) => plugin.healthy).map(([id]) => id);
  const missing = settings.required.filter((id) => !healthy.includes(id));
  const isDegraded = failures.length > 0 || healthy.length < plugins.length;
  return {
    status: missing.length > 0 ? 'down' : isDegraded ? 'degraded' : 'up',
    details: {
      totals: {
        loaded: plugins.length,
        healthy: healthy.length,
        unhealthy: plugins.length - healthy.length,
        failed: failures.length,
      },
      plugins: Object.fromEntries(plugins),
      failedLoads: failures.map(([folder, { id, code, reason, at }]) => ({
        ...(id && { id }),
        folder: shown(basename(folder)),
        code,
        reason: shown(reason),
        at: at.toISOString(),
      })),
      ...(missing.length > 0 && { requiredButUnavailable: missing }),
    },
  };
}
