import type { VNode } from 'preact';
import type { ExperimentResults, ExperimentView } from '../data/types.js';
import { Badge } from '../ui/badges.js';
import { Arm, SplitBar } from '../ui/bars.js';
import { number, percent, plural } from '../ui/format.js';
import { Card } from '../ui/layout.js';
import { Table } from '../ui/table.js';

const SOUND_RATIO_P = 0.001;

/** Calls without an identity, and shadowed ones, are in no results. The process still counts them. */
export function Calls({ trials }: NonNullable<ExperimentView['node']>): VNode {
  const total = trials.reduce((sum, { calls }) => sum + calls, 0);
  return (
    <Card title="Traffic by trial" aside={`${plural(total, 'call')} on the process that answered`}>
      <Table
        rows={trials}
        keyOf={({ key }) => key}
        columns={[
          { title: 'Trial', cell: ({ key }, index) => <Arm name={key} index={index} /> },
          { title: 'Calls', kind: 'number', cell: ({ calls }) => number(calls) },
          { title: 'Share', kind: 'number', cell: ({ calls }) => percent(calls / total) },
          { title: 'Recent errors', kind: 'number', cell: ({ errorRate }) => percent(errorRate) },
        ]}
      />
    </Card>
  );
}

export function Trials({
  results,
  experiment,
}: {
  results: ExperimentResults;
  experiment: ExperimentView;
}): VNode {
  const { trials, sampleRatioP } = results;
  const total = trials.reduce((sum, { users }) => sum + users, 0);
  const hasPlan = trials.some(({ expectedShare }) => expectedShare !== undefined);
  const onNode = new Map(experiment.node?.trials.map((trial) => [trial.key, trial]));
  const aside = (
    <>
      {plural(total, 'user')}
      {hasPlan && total > 0 && sampleRatioP < SOUND_RATIO_P && (
        <Badge tone="bad">Sample ratio mismatch</Badge>
      )}
    </>
  );
  return (
    <Card title="Traffic by trial" aside={aside}>
      <div class="inset">
        <SplitBar trials={trials} />
      </div>
      <Table
        rows={trials}
        keyOf={({ key }) => key}
        columns={[
          {
            title: 'Trial',
            cell: ({ key }, index) => (
              <span class="row">
                <Arm name={key} index={index} />
                {onNode.get(key)?.killed && <Badge tone="bad">Killed</Badge>}
                {onNode.get(key)?.failing && <Badge tone="bad">Failing</Badge>}
                {onNode.get(key)?.available === false && <Badge tone="warn">Unavailable</Badge>}
              </span>
            ),
          },
          { title: 'Users', kind: 'number', cell: ({ users }) => number(users) },
          { title: 'Share', kind: 'number', cell: ({ users }) => (total > 0 ? percent(users / total) : '–') },
          {
            title: 'Planned',
            kind: 'number',
            cell: ({ expectedShare = 0 }) => (hasPlan ? percent(expectedShare) : '–'),
          },
          { title: 'Calls', kind: 'number', cell: ({ calls }) => number(calls) },
          {
            title: 'Errors',
            kind: 'number',
            cell: ({ calls, errors }) => (calls > 0 ? percent(errors / calls) : '–'),
          },
        ]}
      />
    </Card>
  );
}
