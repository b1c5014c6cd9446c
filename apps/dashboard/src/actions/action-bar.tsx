import type { VNode } from 'preact';
import type { ExperimentView } from '../data/types.js';
import type { Action } from './action.js';
import { kill, revive } from './kill-switch.js';
import { approve, changeState, rollBack } from './lifecycle.js';
import { changeTraffic, hasTrafficToChange } from './settings.js';

export function ActionBar(props: { experiment: ExperimentView; begin(action: Action): void }): VNode {
  const { experiment } = props;
  const { state, allowedTransitions, takesApprovals, killed } = experiment;
  const buttons = [
    {
      title: 'Approve',
      make: approve,
      style: 'primary',
      shown: state === 'PendingApproval' || takesApprovals,
    },
    { title: 'Change state', make: changeState, shown: allowedTransitions.length > 0 },
    { title: 'Change traffic', make: changeTraffic, shown: hasTrafficToChange(experiment) },
    { title: 'Roll back', make: rollBack, style: 'danger', shown: allowedTransitions.includes('RolledBack') },
    { title: 'Revive', make: revive, shown: killed.all || killed.trials.length > 0 },
    { title: 'Kill', make: kill, style: 'danger', shown: !killed.all && state !== 'Archived' },
  ];
  return (
    <div class="row actions" role="group" aria-label="Actions">
      {buttons.map(
        ({ title, make, style, shown }) =>
          shown && (
            <button key={title} class={style} onClick={() => props.begin(make(experiment))}>
              {title}
            </button>
          ),
      )}
    </div>
  );
}
