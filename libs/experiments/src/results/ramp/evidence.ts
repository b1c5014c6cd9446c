import type { Design } from '../../analysis/design.js';
import { checkGuardrail, nameGuardrail } from '../../analysis/guardrails.js';
import { FEWEST_USERS, type MeasuredArm, type Measurements } from '../../analysis/measured.js';
import type { CheckedGuardrail } from '../../definition/measurement.js';
import type { LiveExperiment } from '../../registry/live-experiment.js';
import { enterStage, type RampedSettings } from './stages.js';
import { zeroedTrials } from './zeroed-trials.js';

/** For each arm, in each stage. */
const FEWEST_CALLS = 30;
/** With too few users only the fast trip is left, which takes up to this many. */
const FEWEST_CALLS_WITHOUT_USERS = 100;
/** A trial that plainly fails more than the control holds a ramp, also one that has no guardrail on `errors`. */
const IMPLIED_GUARDRAIL: CheckedGuardrail = { metric: 'errors', tolerance: 0.05, action: 'pause' };
const FAILING_RATE = 0.5;
/** A trial that has just broken: its latest calls failed, which its error rate so far makes this unlikely. */
const BROKEN_RUN = { fewest: 2, chance: 1e-4 };
const DEVIATIONS = 2.33;

/** What is known of the stage that a ramp is in. */
export interface StageFacts {
  readonly experiment: LiveExperiment;
  readonly settings: RampedSettings;
  readonly stage: number;
  readonly design: Design;
  readonly measured: Measurements;
  /** The calls of an arm that have finished in this stage. */
  readonly callsIn: (key: string) => number;
}

function shareIn(weights: Readonly<Record<string, number>>, key: string): number {
  return (weights[key] ?? 0) / Object.values(weights).reduce((sum, weight) => sum + weight, 0);
}

/** Whether `count` of `of` is more than `otherCount` of `otherOf` by more than `margin` and chance. */
function exceeds(count: number, of: number, otherCount: number, otherOf: number, margin: number): boolean {
  const both = (count + otherCount) / (of + otherOf);
  const error = Math.sqrt(both * (1 - both) * (1 / of + 1 / otherOf));
  return count / of - otherCount / otherOf > margin + DEVIATIONS * error;
}

function failsMoreCalls(trial: MeasuredArm, control: MeasuredArm, tolerance: number): boolean {
  const faults = ({ errors, clientErrors }: MeasuredArm): number => errors - clientErrors;
  return [({ errors }: MeasuredArm) => errors, faults].some((count) =>
    exceeds(count(trial), trial.calls, count(control), control.calls, tolerance),
  );
}

function hangs({ experiment, design, callsIn }: StageFacts, trial: string): boolean {
  const [late, lateInControl] = [trial, design.controlKey].map((key) =>
    [...experiment.openCalls].reduce((sum, calls) => sum + calls.lateIn(key), 0),
  ) as [number, number];
  return exceeds(late, late + callsIn(trial), lateInControl, lateInControl + callsIn(design.controlKey), 0);
}

/** A trial whose calls take less than the tolerance cannot be slower by more, whatever the control takes. */
function isWithinTolerance({ metric, quantile, tolerance }: CheckedGuardrail, trial: MeasuredArm): boolean {
  if (metric !== 'latency' || quantile !== undefined) return false;
  // The other users had all their calls answered by a cache.
  const { n, mean } = trial.summary({ name: metric, type: 'duration', goal: 'decrease' });
  return (mean * n) / trial.users <= tolerance;
}

function wantedOfGuardrails(facts: StageFacts, trial: string): string[] {
  const { design, measured, callsIn } = facts;
  const { controlKey, guardrails } = design;
  const implied = guardrails.some(({ metric }) => metric === 'errors') ? [] : [IMPLIED_GUARDRAIL];
  return [...guardrails, ...implied].flatMap((guardrail) => {
    const check = checkGuardrail(guardrail, trial, design, measured);
    if (check === undefined) return [];
    const name = nameGuardrail(guardrail);
    const goesByCalls = guardrail.metric === 'errors' && !check.canAct;
    const isSuspect = goesByCalls
      ? failsMoreCalls(measured.arm(trial), measured.arm(controlKey), guardrail.tolerance)
      : check.canAct && check.suspectsHarm;
    if (isSuspect) return [`more results on ${name}, in which '${trial}' looks worse than the control`];
    if (check.canAct || guardrail === IMPLIED_GUARDRAIL) return [];
    const needsNoUsers = goesByCalls || isWithinTolerance(guardrail, measured.arm(trial));
    if (needsNoUsers && Math.min(callsIn(trial), callsIn(controlKey)) >= FEWEST_CALLS_WITHOUT_USERS)
      return [];
    const needed =
      Math.min(...check.users) < FEWEST_USERS ? `${FEWEST_USERS} users on each side` : 'more users';
    const instead = goesByCalls ? `, or ${FEWEST_CALLS_WITHOUT_USERS} calls,` : '';
    return [
      `${needed}${instead} for the guardrail on ${name}: it has ${check.users[1]} in '${trial}' and ${check.users[0]} in the control`,
    ];
  });
}

function isFailing({ experiment, measured }: StageFacts, trial: string): boolean {
  const { failing, faultsInRow } = experiment.statsOf(trial);
  const rate = measured.arm(trial).faults().mean;
  if (failing || rate >= FAILING_RATE) return true;
  // A plugin that crashes on each call gets only one call for each restart, too few for any other rule.
  return faultsInRow >= BROKEN_RUN.fewest && rate ** faultsInRow < BROKEN_RUN.chance;
}

function wantedOfTrial(facts: StageFacts, trial: string, hasControl: boolean): string[] {
  const { experiment } = facts;
  if (experiment.isKilled(trial))
    return [`'${trial}' to be revived, since the next stage gives it more weight`];
  if (isFailing(facts, trial)) return [`'${trial}' to stop failing`];
  // A process that has the settings but none of the methods cannot tell.
  if (experiment.members.length > 0 && !experiment.isAvailable(trial)) return [`'${trial}' to be loaded`];
  if (!hasControl) return [];
  return hangs(facts, trial)
    ? [`the calls of '${trial}' that have not ended`]
    : wantedOfGuardrails(facts, trial);
}

/** What a ramp with guardrails must still see before it leaves its stage, in words. */
export function missingEvidence(facts: StageFacts): string[] {
  const { experiment, settings, stage, design, callsIn } = facts;
  const { weights, traffic } = settings.select;
  if (design.guardrails.length === 0 || traffic === 0) return [];
  const next = enterStage(settings, stage + 1).select.weights;
  const served = Object.keys(weights).filter(
    (key) => weights[key]! > 0 && (!experiment.isKilled(key) || shareIn(next, key) > shareIn(weights, key)),
  );
  const trials = served.filter((key) => key !== design.controlKey);
  // Once the control has no share, no guardrail can act, so a trial must have been tried before.
  const untried =
    (next[design.controlKey] ?? 0) > 0
      ? []
      : Object.keys(next).filter((key) => next[key]! > 0 && !weights[key]);
  if (untried.length > 0)
    return untried.map(
      (key) => `calls of '${key}', which has no weight now, since the next stage leaves no control`,
    );
  if (trials.length === 0)
    return zeroedTrials(experiment, settings.ramp)
      .filter((key) => !weights[key] && experiment.keys.includes(key))
      .map((key) => `'${key}' to have a weight again, since no trial gets calls`);
  const fewCalls = served
    .filter((key) => !experiment.isKilled(key) && callsIn(key) < FEWEST_CALLS)
    .map(
      (key) => `${FEWEST_CALLS} finished calls of '${key}' in this stage, of which it has ${callsIn(key)}`,
    );
  const hasControl = trials.length < served.length;
  return [...fewCalls, ...trials.flatMap((trial) => wantedOfTrial(facts, trial, hasControl))];
}
