import type { VNode } from 'preact';
import type { ExperimentView, ShadowReport } from '../data/types.js';
import { useView } from '../data/use-view.js';
import { Meter } from '../ui/bars.js';
import { duration, number, percent } from '../ui/format.js';
import { Await, Card, Empty, Json, Time } from '../ui/layout.js';
import { Table } from '../ui/table.js';

function Summary({ reports }: { reports: ShadowReport[] }): VNode {
  return (
    <Card title="Shadowed trials" aside="On the process that answered">
      <Table
        rows={reports}
        keyOf={({ trial }) => trial}
        columns={[
          { title: 'Trial', cell: ({ trial }) => trial },
          {
            title: 'Agrees with the control',
            kind: 'wide',
            cell: ({ matches, mismatches }) => (
              <>
                {matches + mismatches > 0 ? percent(matches / (matches + mismatches)) : '–'}
                <Meter
                  fraction={matches / (matches + mismatches || 1)}
                  tone={mismatches > 0 ? 'warn' : 'good'}
                />
              </>
            ),
          },
          { title: 'Matches', kind: 'number', cell: ({ matches }) => number(matches) },
          { title: 'Mismatches', kind: 'number', cell: ({ mismatches }) => number(mismatches) },
          { title: 'Errors', kind: 'number', cell: ({ errors }) => number(errors) },
          { title: 'Timeouts', kind: 'number', cell: ({ timeouts }) => number(timeouts) },
          { title: 'Skipped', kind: 'number', cell: ({ skipped }) => number(skipped) },
          { title: 'Mean time', kind: 'number', cell: ({ durations }) => duration(durations.trial) },
          { title: 'Control', kind: 'number', cell: ({ durations }) => duration(durations.control) },
        ]}
      />
    </Card>
  );
}

type Sample = ShadowReport['samples'][number];

/** Newest first. One cause tends to fill all the samples, so equal ones are shown once. */
function distinct(samples: readonly Sample[]): { key: string; sample: Sample; times: number }[] {
  const groups = new Map<string, { key: string; sample: Sample; times: number }>();
  for (const sample of samples.toReversed()) {
    const key = JSON.stringify([sample.method, sample.args, sample.control, sample.trial]);
    const group = groups.get(key) ?? { key, sample, times: 0 };
    group.times++;
    groups.set(key, group);
  }
  return [...groups.values()];
}

function sideOf(name: string, delivery: unknown): [title: string, value: unknown] {
  const side = delivery as { value?: unknown; error?: unknown };
  return 'error' in side ? [`${name} threw`, side.error] : [`${name} returned`, side.value];
}

function Mismatches({ report: { trial, samples } }: { report: ShadowReport }): VNode {
  return (
    <Card title={`Latest mismatches of ${trial}`}>
      <ol class="entries">
        {distinct(samples).map(({ key, sample, times }) => (
          <li key={key}>
            <p class="row">
              <code>{sample.method}</code>
              <span class="muted">
                {times > 1 && `${times} times, last `}
                <Time at={sample.at} />
              </span>
            </p>
            <dl class="sides">
              {(
                [
                  ['Arguments', sample.args],
                  sideOf('Control', sample.control),
                  sideOf(trial, sample.trial),
                ] as const
              ).map(([title, value], side) => (
                <div key={side}>
                  <dt>{title}</dt>
                  <dd>
                    <Json value={value} />
                  </dd>
                </div>
              ))}
            </dl>
          </li>
        ))}
      </ol>
    </Card>
  );
}

export function Shadow({ experiment }: { experiment: ExperimentView }): VNode {
  const view = useView('results', { name: experiment.experimentName });
  return (
    <Await view={view}>
      {({ results: { shadow } }) =>
        shadow.length > 0 ? (
          <>
            <Summary reports={shadow} />
            {shadow.map(
              (report) => report.samples.length > 0 && <Mismatches key={report.trial} report={report} />,
            )}
          </>
        ) : (
          <div class="card">
            {experiment.settings.shadow ? (
              <Empty title="No calls compared yet">
                Trials run beside the control once the experiment is running.
              </Empty>
            ) : (
              <Empty title="Not shadowed">
                With the setting <code>shadow</code>, the control answers, and each trial runs beside it and
                is compared.
              </Empty>
            )}
          </div>
        )
      }
    </Await>
  );
}
