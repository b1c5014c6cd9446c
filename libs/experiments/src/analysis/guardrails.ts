import type { CheckedGuardrail } from '../definition/measurement.js';
import type { Design } from './design.js';
import { estimate, type Test } from './estimate.js';
import type { GuardrailResults } from './experiment-results.js';
import { FEWEST_USERS, sidesOf, type Measurements } from './measured.js';
import { withPooledVariance } from './summary.js';
import { formatNumber } from './wording.js';

function checkGuardrail(
  { metric: name, tolerance, action }: CheckedGuardrail,
  trial: string,
  design: Design,
  measured: Measurements,
): GuardrailResults[] {
  const metric = design.metrics.find((each) => each.name === name);
  if (metric === undefined) return [];
  const sides = sidesOf(metric, measured.arm(design.controlKey), measured.arm(trial));
  const [a, b] = metric.goal === 'decrease' ? sides : [sides[1], sides[0]];
  // Any one of the checks can stop the experiment, so they share its rate of false alarms.
  const alpha = design.analysis.alpha / (design.guardrails.length * design.trials.length);
  const test: Test = { method: 'sequential', alternative: 'greater', alpha, tuning: design.analysis.tuning };
  const { effect: harm, interval } = estimate(a, b, test);
  const [cautious] = estimate(...withPooledVariance(a, b), test).interval;
  const bound = Math.min(a.n, b.n) < FEWEST_USERS ? -Infinity : Math.min(interval[0], cautious);
  return [{ metric: name, trial, action, tolerance, harm, bound, breached: bound > tolerance }];
}

/** Always sequential, since guardrails are looked at all the time. */
export function checkGuardrails(design: Design, measured: Measurements): GuardrailResults[] {
  return design.guardrails.flatMap((guardrail) =>
    design.trials.flatMap((trial) => checkGuardrail(guardrail, trial, design, measured)),
  );
}

export function describeBreach({ metric, trial, harm, bound, tolerance }: GuardrailResults): string {
  return (
    `The guardrail on ${metric} is breached: '${trial}' is worse than the control by ${formatNumber(harm)}, ` +
    `and at least by ${formatNumber(bound)}, where ${tolerance} is tolerated.`
  );
}
