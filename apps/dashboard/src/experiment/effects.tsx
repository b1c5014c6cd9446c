import type { VNode } from 'preact';
import type { Comparison, ExperimentResults, TimelinePoint } from '../data/types.js';
import { Badge, VerdictBadge } from '../ui/badges.js';
import { Arm, colourOf } from '../ui/bars.js';
import { percent, range, signed, unitsOf } from '../ui/format.js';
import { Card } from '../ui/layout.js';
import { EffectChart, type Line } from './effect-chart.js';

/**
 * The last point is the present, which long after the last call would squeeze all that happened to the left. Calls
 * after the point before it came within one step, or they would have made another point. So it is drawn there.
 */
function timesOf(timeline: TimelinePoint[]): number[] {
  const times = timeline.map(({ time }) => Date.parse(time));
  if (times.length < 3) return times;
  const [first, before, last] = [times[0]!, times.at(-2)!, times.at(-1)!];
  return [...times.slice(0, -1), Math.min(last, before + Math.max(2000, (before - first) / 30))];
}

function Effect({
  comparison,
  index,
  isBreached,
}: {
  comparison: Comparison;
  index: number;
  isBreached: boolean;
}): VNode {
  const { metric, trial, type, effect, interval, relative, controlMean, trialMean, verdict, reason } =
    comparison;
  const { mean, difference } = unitsOf(type);
  const looksSure = interval[0] > 0 || interval[1] < 0;
  return (
    <li>
      <span class="row">
        <strong class="figure">{signed(effect, difference)}</strong>
        <span class="muted">{range(interval, difference)}</span>
      </span>
      {isBreached ? <Badge tone="bad">Guardrail breached</Badge> : <VerdictBadge verdict={verdict} />}
      <span class="row muted">
        <Arm name={trial} index={index} />
        {mean(trialMean)} against {mean(controlMean)}
        {relative && ` (${signed(relative.effect, percent)})`}
      </span>
      {looksSure && verdict === 'not yet known' && !isBreached && <small>{reason}</small>}
      {metric === 'latency' && (verdict === 'better' || verdict === 'worse') && !isBreached && (
        <small>Latency counts towards the verdict only when it breaches a guardrail.</small>
      )}
    </li>
  );
}

function Metric({ metric, results }: { metric: string; results: ExperimentResults }): VNode {
  const { timeline, trials, guardrails } = results;
  const indexOf = (trial: string): number => trials.findIndex(({ key }) => key === trial);
  // A trial without users has an effect of minus the control's mean, which says nothing.
  const comparisons = results.comparisons.filter(
    (each) => each.metric === metric && trials[0]!.users > 0 && trials[indexOf(each.trial)]!.users > 0,
  );
  const { type, goal } = results.comparisons.find((each) => each.metric === metric)!;
  const lines = comparisons.map(({ trial }): Line => ({
    name: trial,
    colour: colourOf(indexOf(trial)),
    points: timeline.map((point) =>
      point.comparisons.find((each) => each.metric === metric && each.trial === trial),
    ),
  }));
  return (
    <Card title={metric} aside={`${goal === 'increase' ? 'Higher' : 'Lower'} is better`}>
      <ul class="effects">
        {comparisons.map((comparison) => (
          <Effect
            key={comparison.trial}
            comparison={comparison}
            index={indexOf(comparison.trial)}
            isBreached={guardrails.some(
              (each) => each.breached && each.metric === metric && each.trial === comparison.trial,
            )}
          />
        ))}
      </ul>
      {lines.length > 0 && timeline.length > 1 ? (
        <EffectChart
          label={`The effect on ${metric} over time, with its interval`}
          times={timesOf(timeline)}
          lines={lines}
          format={unitsOf(type).difference}
        />
      ) : (
        <p class="inset muted">
          {lines.length > 0
            ? 'The chart begins with the next reading.'
            : 'A trial and the control both need users.'}
        </p>
      )}
    </Card>
  );
}

export function Effects({ results }: { results: ExperimentResults }): VNode {
  const metrics = [...new Set(results.comparisons.map(({ metric }) => metric))];
  return (
    <div class="columns pairs">
      {metrics.map((metric) => (
        <Metric key={metric} metric={metric} results={results} />
      ))}
    </div>
  );
}
