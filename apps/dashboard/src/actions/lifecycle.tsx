import type { VNode } from 'preact';
import { change } from '../data/api.js';
import type { ExperimentView, JsonObject, LifecycleState } from '../data/types.js';
import { words } from '../ui/format.js';
import { outcomeOf, parseJson, type Action, type Outcome } from './action.js';

const MEANINGS: Record<LifecycleState, string> = {
  Draft: 'Back to preparation. Approvals are void.',
  PendingApproval: 'Ask for approval of the settings.',
  Approved: 'Ready to start. No traffic yet.',
  Running: 'The trials get traffic.',
  Ramping: 'The trials get traffic, on its way up.',
  Paused: 'The control serves everyone, until it is resumed.',
  RolledBack: 'The control serves everyone. A new start needs a new approval.',
  Rejected: 'The settings are turned down.',
  Archived: 'The control serves everyone. This cannot be undone.',
};

function MetadataField(): VNode {
  return (
    <details>
      <summary>Metadata for gates and policies</summary>
      <textarea
        name="metadata"
        aria-label="Metadata"
        rows={2}
        spellcheck={false}
        placeholder='{ "ticket": "OPS-1" }'
      />
    </details>
  );
}

function metadataOf(text: string): JsonObject | undefined {
  return text === '' ? undefined : parseJson('The metadata', text);
}

async function move(
  { experimentName, state, versionNumber }: ExperimentView,
  body: { targetState: LifecycleState; reason: string; metadata?: JsonObject },
): Promise<Outcome> {
  // A stop must get through, also if a ramp has just moved on.
  const isStop = body.targetState === 'Paused' || body.targetState === 'RolledBack';
  const seen = isStop ? {} : { expectedState: state, ifMatch: versionNumber };
  const answer = await change('transition', experimentName, { ...body, ...seen });
  return outcomeOf(`It is now ${words(answer.state).toLowerCase()}.`, answer);
}

export function changeState(experiment: ExperimentView): Action {
  return {
    title: `Change the state of ${experiment.experimentName}`,
    explanation: `It is ${words(experiment.state).toLowerCase()}. Gates and policies are asked first.`,
    confirm: 'Change state',
    fields: (
      <>
        <fieldset class="choices" aria-label="New state">
          {experiment.allowedTransitions.map((state, index) => (
            <label key={state}>
              <input type="radio" name="state" value={state} defaultChecked={index === 0} />
              <span>
                {words(state)} <small>{MEANINGS[state]}</small>
              </span>
            </label>
          ))}
        </fieldset>
        <MetadataField />
      </>
    ),
    run: (reason, field) =>
      move(experiment, {
        targetState: field('state') as LifecycleState,
        reason,
        metadata: metadataOf(field('metadata')),
      }),
  };
}

export function rollBack(experiment: ExperimentView): Action {
  return {
    title: `Roll back ${experiment.experimentName}`,
    explanation: MEANINGS.RolledBack,
    confirm: 'Roll back',
    isDangerous: true,
    run: (reason) => move(experiment, { targetState: 'RolledBack', reason }),
  };
}

export function approve(experiment: ExperimentView): Action {
  const { experimentName: name, state, versionNumber } = experiment;
  const isPending = state === 'PendingApproval';
  const next = isPending ? ' If every gate then agrees, it becomes approved.' : '';
  return {
    title: `Approve ${name}`,
    explanation: `Records your consent to the settings as they stand.${next}`,
    confirm: 'Approve',
    fields: isPending && <MetadataField />,
    run: async (reason, field) => {
      const body = { targetState: 'Approved' as const, reason, metadata: metadataOf(field('metadata')) };
      await change('approve', name, { reason, ifMatch: versionNumber });
      const message = 'Your approval is recorded.';
      if (!isPending) return { message };
      try {
        const { approved, gates } = await change('gates', name, body);
        if (approved) return await move(experiment, body);
        const closed = gates.filter(({ status }) => status !== 'approved');
        return {
          message,
          warnings: closed.map((gate) => `The gate ${gate.gateName} is ${gate.status}: ${gate.reason}`),
        };
      } catch (error) {
        return { message, warnings: [(error as Error).message] };
      }
    },
  };
}
