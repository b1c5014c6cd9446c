/** A provider's name, or a well-formed reference to a plugin. */
export const TRIAL_SOURCE = /^(?!plugin:).|^plugin:[^\s/]+\/[^\s/]+$/;

/** Whether a trial is meant to come from a plugin, well-formed or not. */
export function isPluginReference(trial: unknown): trial is `plugin:${string}` {
  return typeof trial === 'string' && trial.startsWith('plugin:');
}

/** The parts of `plugin:<id>/<name>`, where the name is a class's alias or export. */
export function parsePluginReference(reference: string): { id: string; name: string } {
  const [id = '', name = ''] = reference.slice('plugin:'.length).split('/');
  return { id, name };
}
