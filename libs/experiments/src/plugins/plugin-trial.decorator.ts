import { checkOptions, optionsObject } from 'nestjs-weft/toolkit';
import { z } from 'zod';
import { idSchema } from './manifest/manifest.schema.js';

/** What `@PluginTrial` records. */
export interface PluginTrialOptions {
  /** The name of the host app's token that the class implements. */
  interface: string;
  /** The short name in `plugin:<id>/<alias>`. Without one, the class's export name is used. */
  alias?: string;
}

const MARK = Symbol.for('nestjs-weft:plugin-trial');
const schema = optionsObject({ interface: z.string().min(1), alias: idSchema.optional() });

/** Marks an exported class, so that `weft plugin manifest` lists it in the plugin's manifest. */
export function PluginTrial(options: PluginTrialOptions): ClassDecorator {
  return (target) => {
    const value = checkOptions(`@PluginTrial on ${target.name}`, schema, options);
    Object.defineProperty(target, MARK, { value, configurable: true });
  };
}

export function pluginTrialOf(value: unknown): PluginTrialOptions | undefined {
  if (typeof value !== 'function') return undefined;
  return Object.getOwnPropertyDescriptor(value, MARK)?.value as PluginTrialOptions | undefined;
}
