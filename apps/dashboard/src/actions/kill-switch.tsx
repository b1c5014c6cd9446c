import type { VNode } from 'preact';
import { change } from '../data/api.js';
import type { ExperimentView } from '../data/types.js';
import type { Action } from './action.js';

function TrialField({ trials }: { trials: readonly string[] }): VNode | null {
  if (trials.length === 0) return null;
  return (
    <label>
      Trial
      <select name="trial">
        <option value="">All trials</option>
        {trials.map((trial) => (
          <option key={trial} value={trial}>
            {trial}
          </option>
        ))}
      </select>
    </label>
  );
}

function flip(kind: 'kill' | 'revive', name: string, done: string): Action['run'] {
  return async (reason, field) => {
    const trial = field('trial') || undefined;
    await change(kind, name, { reason, trial });
    return { message: `${trial ?? name} is ${done}.` };
  };
}

export function kill({ experimentName: name, trials, killed }: ExperimentView): Action {
  return {
    title: `Kill ${name}`,
    explanation: 'Its calls go to the control at once, on every node, until it is revived. The state stays.',
    confirm: 'Kill',
    isDangerous: true,
    fields: trials.length > 1 && (
      <TrialField trials={trials.filter((trial) => !killed.trials.includes(trial))} />
    ),
    run: flip('kill', name, 'killed'),
  };
}

export function revive({ experimentName: name, trials, killed }: ExperimentView): Action {
  return {
    title: `Revive ${name}`,
    explanation: 'Undoes a kill. The trial gets traffic again while the experiment is running or ramping.',
    confirm: 'Revive',
    fields: trials.length > 1 && <TrialField trials={killed.all ? trials : killed.trials} />,
    run: flip('revive', name, 'revived'),
  };
}
