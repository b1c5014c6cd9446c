import type { Design } from '../../analysis/design.js';
import { checkGuardrail, nameGuardrail } from '../../analysis/guardrails.js';
import { FEWEST_USERS } from '../../analysis/measured.js';
import { BUILT_IN_METRICS, type CheckedGuardrail } from '../../definition/measurement.js';
import type { Collector } from '../collecting/collector.js';
import { hasRamp } from '../ramp/stages.js';
import type { PhaseTotals } from '../storing/phase-totals.js';

/** Until there have been so many calls, a lack of users is only an early stage. */
const CALLS = { ofTheArm: 100, ofTheTrial: 1000 };
const USERS_WITHOUT_A_VALUE = 1000;

/** Why a guardrail cannot act. The topic stays the same while the numbers in the text move. */
export type BlindSpot = readonly [topic: string, text: string];

interface Facts {
  readonly collector: Collector;
  readonly design: Design;
  readonly totals: PhaseTotals;
}

function causeFor(guardrail: CheckedGuardrail, trial: string, facts: Facts): string | undefined {
  const { collector, design, totals } = facts;
  const check = checkGuardrail(guardrail, trial, design, totals);
  if (check === undefined) return undefined;
  const keys = [design.controlKey, trial];
  const calls = keys.map((key) => totals.arm(key).calls + (collector.watch.anonymousIn.get(key) ?? 0));
  const [inControl, inTrial] = calls as [number, number];
  if (
    inTrial >= CALLS.ofTheArm &&
    (design.shares?.has(design.controlKey) === false || (inControl === 0 && !design.shares))
  )
    return 'cannot act: the control gets no calls to compare with. Give it a share of the traffic.';
  const users = `it has ${check.users[1]} users in the trial and ${check.users[0]} in the control`;
  const lacksUsers = check.users.some(
    (count, side) => count < FEWEST_USERS && (calls[side]! >= CALLS.ofTheArm || inTrial >= CALLS.ofTheTrial),
  );
  if (lacksUsers) {
    const isCached = keys.every((key) => totals.arm(key).users >= CALLS.ofTheArm / 2);
    const cure = isCached
      ? 'It leaves out the calls that a cache answers.'
      : 'Use a finer identity, or raise the traffic.';
    const limit =
      guardrail.metric === 'errors' ? 'cannot act on small harm, only on a fast trip' : 'cannot act';
    return `${limit}: ${users}, and needs ${FEWEST_USERS} on each side. ${cure}`;
  }
  if (!check.canAct && Math.min(inControl, inTrial) >= 10 * CALLS.ofTheTrial)
    return `cannot act: ${users}, too few for this quantile. Guard a lower one, or use a finer identity.`;
  const metric = design.metrics.find(({ name }) => name === guardrail.metric)!;
  const isUntracked =
    !BUILT_IN_METRICS.includes(metric.name) &&
    totals.users >= USERS_WITHOUT_A_VALUE &&
    keys
      .map((key) => totals.arm(key).summary(metric))
      .every(({ mean, variance }) => mean === 0 && variance === 0);
  return isUntracked
    ? `cannot act: none of ${totals.users} users has a value. Report it with track().`
    : undefined;
}

/** What keeps an experiment's guardrails from seeing harm, although it gets calls. */
export function blindSpotsOf(facts: Facts): BlindSpot[] {
  const { collector, design, totals } = facts;
  const { experiment, watch } = collector;
  const { settings } = experiment;
  // The last stage of a ramp is meant to leave nothing to compare with.
  const hasShipped = hasRamp(settings) && settings.rampStage === settings.ramp.length;
  if (design.guardrails.length === 0 || (hasShipped && !design.shares?.has(design.controlKey))) return [];
  const spots = design.guardrails.flatMap((guardrail) =>
    experiment.keys.slice(1).flatMap((trial): BlindSpot[] => {
      const isServed = !experiment.isKilled(trial) && design.shares?.has(trial) !== false;
      const cause = isServed ? causeFor(guardrail, trial, facts) : undefined;
      const subject = `the guardrail on ${nameGuardrail(guardrail)} for '${trial}'`;
      return cause === undefined
        ? []
        : [[`${subject} ${cause.replaceAll(/\d+/g, '')}`, `${subject} ${cause}`]];
    }),
  );
  const needsIdentity = design.shares !== undefined || design.adaptive;
  if (needsIdentity && totals.users === 0 && watch.anonymous >= CALLS.ofTheArm) {
    const cure = 'Set context.identity, or in a job use runWithContext({ identity }).';
    spots.push(['identity', `the guardrails cannot act: calls have no identity, so nobody enters. ${cure}`]);
  }
  if (totals.dropped > 0) {
    const cure = 'Raise results.maxUsers.';
    spots.push([
      'dropped',
      `the guardrails cannot act on the ${totals.dropped} results that were dropped. ${cure}`,
    ]);
  }
  return spots;
}
