import type { PluginFiles } from './plugin-files.js';
import type { IsolationMode, Manifest } from './manifest/manifest.schema.js';
import type { PluginsSettings } from './plugins.options.js';
import { CallsInFlight } from './runtime/calls-in-flight.js';
import { destroyAll } from './runtime/lifecycle.js';
import { OwnCheck } from './runtime/own-check.js';
import type { Runtime } from './runtime/runtime.js';

/** `restarting` while a crashed worker is replaced. Until then, calls to its trials go to the control. */
export type PluginState = 'loaded' | 'restarting';

/** One loaded plugin. */
export interface PluginInfo {
  /** The manifest's `plugin.id`. */
  readonly id: string;
  /** The manifest's `plugin.version`. */
  readonly version: string;
  readonly state: PluginState;
}

export interface VersionParts {
  /** As it was named, so that a link that is repointed leads to the new version. */
  readonly folder: string;
  readonly manifest: Manifest;
  readonly isolation: IsolationMode;
  readonly files: PluginFiles;
  readonly runtime: Runtime;
  readonly crashes: { restarts: number; last?: string };
  readonly reloads: number;
  /** Keeps cached results and breakers apart. Processes agree on it while they have the same files and count of reloads. */
  readonly stamp: string;
  readonly loadTime: number;
}

/** One version of a plugin, from the moment it is ready until it has drained. */
export class PluginVersion {
  readonly id: string;
  readonly loadedAt = new Date();
  readonly calls = new CallsInFlight();
  readonly ownCheck: OwnCheck;

  constructor(
    readonly parts: VersionParts,
    private readonly settings: PluginsSettings,
  ) {
    this.id = parts.manifest.plugin.id;
    this.ownCheck = new OwnCheck(parts.runtime, settings.healthCheck);
    this.ownCheck.start();
  }

  get info(): PluginInfo {
    const { manifest, runtime } = this.parts;
    return {
      id: this.id,
      version: manifest.plugin.version,
      state: runtime.available ? 'loaded' : 'restarting',
    };
  }

  /** Lets its calls finish, ends it, and gives what went wrong on the way. */
  async retire(): Promise<unknown[]> {
    const { runtime, files } = this.parts;
    const { drainTimeout, lifecycleTimeout } = this.settings;
    this.ownCheck.stop();
    await this.calls.drained(drainTimeout);
    const faults: unknown[] = [];
    if (this.calls.count > 0)
      faults.push(`${this.calls.count} calls outlasted drainTimeout (${drainTimeout} ms).`);
    if (runtime.available) faults.push(...(await destroyAll(runtime, files.entry.types, lifecycleTimeout)));
    await runtime.close();
    await files.copy?.remove().catch((error: unknown) => faults.push(error));
    return faults;
  }
}
