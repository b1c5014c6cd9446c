import { isPluginReference } from '../definition/plugin-reference.js';
import type { LiveExperiment } from './live-experiment.js';
import type { ExperimentMember } from './member.js';

/** A trial that names a plugin, with the member that it would serve. */
export interface PluginUse {
  readonly reference: string;
  readonly member: ExperimentMember;
}

export function pluginUsesOf({ members, keys, settings }: LiveExperiment): PluginUse[] {
  return members.flatMap((member) =>
    keys.flatMap((key) => {
      const own = member.trials.get(key);
      const reference = settings.trials?.[key] ?? (own && 'provider' in own ? own.provider : undefined);
      return isPluginReference(reference) ? [{ reference, member }] : [];
    }),
  );
}
