import type { VNode } from 'preact';
import type { RampProgress } from '../data/types.js';
import { Badge } from '../ui/badges.js';
import { duration, moment, number, plural } from '../ui/format.js';
import { Card } from '../ui/layout.js';

const ISO_TIME = /\d{4}-\d\d-\d\dT[\d:.]+Z/g;

function conditionsOf({ at, hold, minimumUsers, weights }: RampProgress['stages'][number]): string[] {
  const weighted = Object.keys(weights ?? {}).filter((key) => weights![key]! > 0);
  return [
    at && `from ${moment(at)}`,
    hold && duration(hold),
    minimumUsers && plural(minimumUsers, 'user'),
    weights && (weighted.length === 1 ? `only ${weighted[0]}` : 'new weights'),
  ].filter((condition) => typeof condition === 'string');
}

function summaryOf({ status, waitingFor, stage, stages, traffic }: RampProgress): string {
  if (status === 'stopped') return 'The ramp stands still while the trials get no traffic.';
  const byHand =
    stage > 0 && stages[stage - 1]!.traffic !== traffic
      ? `Traffic is set to ${traffic}% for this stage. `
      : '';
  if (status === 'complete') return `${byHand}The last stage is reached.`;
  if (waitingFor.length === 0) return `${byHand}The next stage is due.`;
  return `${byHand}Waiting for ${waitingFor
    .join('; and ')
    .replace(ISO_TIME, (time) => moment(time))
    .replace(/\.$/, '')}.`;
}

export function Ramp({ ramp }: { ramp: RampProgress }): VNode {
  const { stage, stages, status } = ramp;
  const label = { ramping: `Stage ${stage} of ${stages.length}`, complete: 'Complete', stopped: 'Stopped' }[
    status
  ];
  const tone = ({ ramping: 'info', complete: 'good', stopped: 'plain' } as const)[status];
  return (
    <Card title="Ramp" aside={<Badge tone={tone}>{label}</Badge>}>
      <ol class={`stages ${tone}`}>
        {stages.map((each, index) => (
          <li
            key={index}
            class={index < stage ? 'reached' : undefined}
            aria-current={index + 1 === stage ? 'step' : undefined}
          >
            <span class="step" aria-hidden="true">
              <i style={{ height: `${each.traffic}%` }} />
            </span>
            <strong>{number(each.traffic)}%</strong>
            {conditionsOf(each).map((condition) => (
              <small key={condition}>{condition}</small>
            ))}
          </li>
        ))}
      </ol>
      <p class="inset muted">{summaryOf(ramp)}</p>
    </Card>
  );
}
