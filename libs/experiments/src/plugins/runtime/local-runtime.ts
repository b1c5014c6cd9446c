import { within } from '../within.js';
import type { HostInjector } from './host-injector.js';
import { importEntry, type PluginEntry } from './import-entry.js';
import { during, exportedClass, outlineOf, runHook, type Instance } from './plugin-classes.js';
import type { Runtime } from './runtime.js';

/** A plugin in the host's thread. The host calls its instances directly. */
export async function createLocalRuntime(
  entry: PluginEntry,
  stamp: string,
  injector: HostInjector,
  limit: number,
): Promise<Runtime> {
  const exports = await during('Loading its code', () =>
    within(limit, 'Loading its code', () => importEntry(entry)),
  );
  const instances = new Map<string, Instance>();
  const release = (): void => instances.forEach((instance) => injector.release(instance));
  try {
    for (const type of entry.types) {
      const step = `Constructing ${type}`;
      const construct = (): Promise<Instance> =>
        injector.construct(exportedClass(exports, type), type, `${stamp}/${type}`);
      instances.set(type, await during(step, () => within(limit, step, construct)));
    }
  } catch (error) {
    release();
    throw error;
  }
  return {
    outline: outlineOf(instances),
    available: true,
    target: (type) => instances.get(type)!,
    runHook: async (type, hook) => (await runHook(instances.get(type)!, hook)) !== false,
    open: () => {},
    close: async () => release(),
  };
}
