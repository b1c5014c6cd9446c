import { hasTraffic } from '../lifecycle/lifecycle.js';
import type { CheckedPolicy, PolicyAnswer, PolicyContext } from './policy.options.js';
import { isOpen } from './time-window.js';

type Policy<Type> = Extract<CheckedPolicy, { type: Type }>;

const holds = (reason: string): PolicyAnswer => ({ isCompliant: true, reason });
const broken = (reason: string): PolicyAnswer => ({ isCompliant: false, reason });
const percent = (fraction: number): string => `${Number((fraction * 100).toFixed(2))}%`;
const seconds = (milliseconds: number): string => `${Number((milliseconds / 1000).toFixed(1))} s`;

function trafficLimit(
  { maxTraffic, minimumStableTime }: Policy<'trafficLimit'>,
  context: PolicyContext,
): PolicyAnswer {
  const { traffic, currentTraffic, currentState, stableTime } = context;
  if (traffic <= maxTraffic) return holds(`Traffic of ${traffic}% is within the limit of ${maxTraffic}%.`);
  const above = `Traffic of ${traffic}% is above the limit of ${maxTraffic}%`;
  if (minimumStableTime === undefined) return broken(`${above}.`);
  if (hasTraffic(currentState) && traffic <= currentTraffic) return holds(`${above}, but does not rise.`);
  const stable = `it has been stable for ${seconds(stableTime)} of the required ${seconds(minimumStableTime)}`;
  return stableTime >= minimumStableTime
    ? holds(`${above}, but ${stable}.`)
    : broken(`${above}, and ${stable}.`);
}

function errorRate(
  { maxErrorRate, minimumCalls }: Policy<'errorRate'>,
  { trials }: PolicyContext,
): PolicyAnswer {
  const failing = trials
    .filter(({ isControl, killed, calls }) => !isControl && !killed && calls >= minimumCalls)
    .filter((trial) => trial.errorRate > maxErrorRate)
    .map((trial) => `'${trial.key}' has ${percent(trial.errorRate)} in ${trial.calls} calls`);
  return failing.length === 0
    ? holds(`No trial's error rate is above ${percent(maxErrorRate)}.`)
    : broken(`The error rate is above ${percent(maxErrorRate)}: ${failing.join(', ')}.`);
}

function timeWindow(window: Policy<'timeWindow'>, { now }: PolicyContext): PolicyAnswer {
  const { start, end, timeZone, days } = window;
  const shown = `${start} to ${end} (${timeZone})${days === undefined ? '' : ` on ${days.join(', ')}`}`;
  return isOpen(window, now)
    ? holds(`It is within ${shown}.`)
    : broken(`Changes are allowed only from ${shown}.`);
}

function conflict({ experiments }: Policy<'conflict'>, context: PolicyContext): PolicyAnswer {
  const rivals = experiments.includes(context.experimentName)
    ? context.runningExperiments.filter((name) => experiments.includes(name))
    : [];
  return rivals.length === 0
    ? holds('No conflicting experiment is running.')
    : broken(`It may not run together with ${rivals.join(', ')}.`);
}

export function evaluateBuiltInPolicy(
  policy: Exclude<CheckedPolicy, { type: 'custom' }>,
  context: PolicyContext,
): PolicyAnswer {
  // Errors and rivals matter only to traffic. A limit and a window also hold for settings that are stored for later.
  const judgesSettings = policy.type === 'trafficLimit' || policy.type === 'timeWindow';
  if (!hasTraffic(context.targetState) && !(judgesSettings && context.action !== 'transition')) {
    return holds(`Trials get no traffic in ${context.targetState}.`);
  }
  switch (policy.type) {
    case 'trafficLimit':
      return trafficLimit(policy, context);
    case 'errorRate':
      return errorRate(policy, context);
    case 'timeWindow':
      return timeWindow(policy, context);
    case 'conflict':
      return conflict(policy, context);
  }
}
