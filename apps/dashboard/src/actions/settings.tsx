import { change } from '../data/api.js';
import type { ExperimentView, JsonObject } from '../data/types.js';
import { outcomeOf, parseJson, type Action, type Outcome } from './action.js';

interface Split {
  weights: Record<string, number>;
  traffic: number;
}

async function store(
  experiment: ExperimentView,
  configuration: JsonObject,
  reason: string,
): Promise<Outcome> {
  const body = { configuration, changeDescription: reason, ifMatch: experiment.versionNumber };
  const answer = await change('version', experiment.experimentName, body);
  return outcomeOf(`Version ${answer.versionNumber} is in force.`, answer);
}

/** A shadow sends nobody to a trial, and a ramp that has not started sets its own traffic when it does. */
export function hasTrafficToChange({ node, settings, routed, state }: ExperimentView): boolean {
  if (node === undefined || settings.shadow || state === 'Archived') return false;
  return routed.rampStage === undefined || ['Running', 'Ramping', 'Paused'].includes(state);
}

export function changeTraffic(experiment: ExperimentView): Action {
  const { experimentName, routed, node, configuration } = experiment;
  const keys = node!.trials.map(({ key }) => key);
  const split = routed.select?.mode === 'split' ? (routed.select as Split) : undefined;
  const weights = new Map(split ? Object.entries(split.weights) : keys.map((key) => [key, 1]));
  const explanation = split
    ? 'More or less traffic moves nobody between trials. New weights do, and start a new phase of results.'
    : `This replaces the mode '${node!.mode}' with a split by identity, and starts a new phase of results.`;
  return {
    title: `Change the traffic of ${experimentName}`,
    explanation:
      explanation + (routed.rampStage === undefined ? '' : " It holds until the ramp's next stage."),
    confirm: 'Change traffic',
    fields: (
      <>
        <label>
          Traffic, in percent of users
          <input
            name="traffic"
            type="number"
            min={0}
            max={100}
            step="any"
            required
            defaultValue={String(split?.traffic ?? '')}
          />
        </label>
        <fieldset class="weights">
          <legend>Weights</legend>
          {keys.map((key, index) => (
            <label key={key}>
              {key}
              <input
                name={`weight-${index}`}
                type="number"
                min={0}
                step="any"
                required
                defaultValue={String(weights.get(key) ?? 0)}
              />
            </label>
          ))}
        </fieldset>
      </>
    ),
    run: (reason, field) => {
      const given = keys.map((key, index) => [key, Number(field(`weight-${index}`))] as const);
      const select = {
        ...split,
        mode: 'split',
        weights: Object.fromEntries(given.filter(([key, weight]) => weight > 0 || weights.has(key))),
        traffic: Number(field('traffic')),
      };
      // A version replaces the one before as a whole. Without `rampStage` the ramp would start again.
      return store(experiment, { ...configuration, select, rampStage: routed.rampStage }, reason);
    },
  };
}

export function editSettings(experiment: ExperimentView): Action {
  const text = JSON.stringify(experiment.configuration ?? {}, undefined, 2);
  return {
    title: `New version of ${experiment.experimentName}`,
    explanation: 'It takes effect at once, and wins over the code and the file, setting by setting.',
    confirm: 'Store version',
    fields: (
      <label>
        Settings, as JSON
        <textarea name="settings" rows={12} spellcheck={false} required defaultValue={text} />
      </label>
    ),
    run: (reason, field) => store(experiment, parseJson('The settings', field('settings')), reason),
  };
}

export function restoreVersion(
  { experimentName, versionNumber }: ExperimentView,
  targetVersion: number,
): Action {
  return {
    title: `Restore version ${targetVersion}`,
    explanation: 'Stores a copy of it as a new version, which takes effect at once.',
    confirm: 'Restore',
    run: async (reason) => {
      const answer = await change('rollback', experimentName, {
        targetVersion,
        reason,
        ifMatch: versionNumber,
      });
      return outcomeOf(
        `Version ${answer.versionNumber} is in force, as a copy of version ${targetVersion}.`,
        answer,
      );
    },
  };
}
