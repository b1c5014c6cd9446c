import type { KeyObject } from 'node:crypto';
import { tmpdir } from 'node:os';
import { resolve } from 'node:path';
import { WeavingError, type Duration } from 'nestjs-weft';
import { checkOptions, optionsObject, timerSchema } from 'nestjs-weft/toolkit';
import { z } from 'zod';
import {
  ISOLATION_MODES,
  isolationModeSchema,
  memoryLimitSchema,
  idSchema,
  versionSchema,
  type IsolationMode,
} from './manifest/manifest.schema.js';
import { keyId, readKey, type PublisherKey } from './trust/keys.js';

/** The options of `PluginsModule`. Relative paths start at the working directory. */
export interface PluginsModuleOptions<Text extends string = never> {
  /** Plugin folders, folders of plugin folders, globs and names of installed packages. Default: none. */
  paths?: readonly string[];
  /** Plugins load only from inside these. Default: from anywhere. */
  allowedDirectories?: readonly string[];
  /** Watches for new, changed and removed plugins. Default: false; `debounce` is `'500ms'`. */
  hotReload?: boolean | { debounce?: Duration<Text> };
  /** One of these keys must have signed every file. A list, or keys by publisher's name. Default: no check. */
  trustedPublishers?: readonly PublisherKey[] | Readonly<Record<string, PublisherKey>>;
  /** How long a call into a `full` plugin may take. Default: `'30s'`. */
  callTimeout?: Duration<Text>;
  /** Overrides the manifests: one mode for all plugins, or modes by id. */
  isolation?: IsolationMode | Readonly<Record<string, IsolationMode>>;
  /** A plugin that would run with less isolation runs with this. Default: `'none'`. */
  minimumIsolation?: IsolationMode;
  /** The heap limit of a `full` plugin. A manifest can only ask for less. Default: 256. */
  memoryLimitMb?: number;
  /** Ids of the plugins without which health is down. Default: none. */
  required?: readonly string[];
  /** What a manifest's `hostVersion` range is checked against. Default: the version in the app's package.json. */
  hostVersion?: string;
  /** How long importing a plugin's code may take. Default: `'10s'`. */
  loadTimeout?: Duration<Text>;
  /** How long each `onModuleInit` and `onModuleDestroy` may take. Default: `'5s'`. */
  lifecycleTimeout?: Duration<Text>;
  /** How long a version that was replaced or unloaded waits for its calls in flight. Default: `'30s'`. */
  drainTimeout?: Duration<Text>;
  /** How often a plugin's own `checkHealth()` runs, and for how long. Defaults: `'10s'` and `'2s'`. */
  healthCheck?: { interval?: Duration<Text>; timeout?: Duration<Text> };
  /** Where the private copy of each loaded version is kept. Default: the system's temporary directory. */
  workDirectory?: string;
}

export const PLUGINS_OPTIONS = Symbol.for('nestjs-weft:plugins-options');

const limit = timerSchema.refine((milliseconds) => milliseconds > 0, 'expected more than 0');
const directory = z
  .string()
  .min(1)
  .transform((path) => resolve(path));

// Not left to the schema's own errors, which show the value: a private key given by mistake must not reach a log.
function publishersOf(given: PluginsModuleOptions['trustedPublishers']): Map<string, KeyObject> {
  const entries = Object.entries(given ?? {}).map(([name, source]): [string, KeyObject] => {
    const key = readKey(source, 'public');
    if (key !== undefined) return [Array.isArray(given) ? keyId(key) : name, key];
    throw new WeavingError(
      `PluginsModule has bad options:\n  - trustedPublishers.${name}: expected an Ed25519 public key, ` +
        'as PEM text, a KeyObject or the path of a file. `weft plugin keygen` makes one.',
    );
  });
  return new Map(entries);
}

const schema = optionsObject({
  paths: z.array(z.string().min(1)).default([]),
  allowedDirectories: z.array(directory).optional(),
  hotReload: z
    .preprocess(
      (given) => (given === true ? {} : given === false ? undefined : given),
      optionsObject({ debounce: limit.default(500) }).optional(),
    )
    .optional(),
  trustedPublishers: z
    .custom<PluginsModuleOptions['trustedPublishers']>(
      (given) => typeof given === 'object' && given !== null,
      'expected a list of public keys, or public keys by name',
    )
    .optional(),
  callTimeout: limit.default(30_000),
  isolation: z
    .union(
      [isolationModeSchema, z.record(idSchema, isolationModeSchema)],
      "expected 'none', 'shared' or 'full', or those by plugin id",
    )
    .optional(),
  minimumIsolation: isolationModeSchema.default('none'),
  memoryLimitMb: memoryLimitSchema.default(256),
  required: z.array(idSchema).default([]),
  hostVersion: versionSchema.optional(),
  loadTimeout: limit.default(10_000),
  lifecycleTimeout: limit.default(5000),
  drainTimeout: timerSchema.default(30_000),
  healthCheck: optionsObject({ interval: limit.default(10_000), timeout: limit.default(2000) }).prefault({}),
  workDirectory: directory.default(() => tmpdir()),
});

export type PluginsSettings = Omit<z.output<typeof schema>, 'trustedPublishers'> & {
  readonly trustedPublishers: ReadonlyMap<string, KeyObject> | undefined;
};

export function checkPluginsOptions(options: PluginsModuleOptions = {}): PluginsSettings {
  const { trustedPublishers, ...settings } = checkOptions('PluginsModule', schema, options);
  return { ...settings, trustedPublishers: trustedPublishers && publishersOf(trustedPublishers) };
}

/** The mode that a plugin runs in, given the one that its manifest asks for. */
export function isolationFor(settings: PluginsSettings, id: string, asked: IsolationMode): IsolationMode {
  const { isolation = {}, minimumIsolation } = settings;
  const chosen =
    typeof isolation === 'string' ? isolation : Object.hasOwn(isolation, id) ? isolation[id]! : asked;
  return ISOLATION_MODES.indexOf(chosen) < ISOLATION_MODES.indexOf(minimumIsolation)
    ? minimumIsolation
    : chosen;
}
