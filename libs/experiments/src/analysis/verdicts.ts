import type { Design } from './design.js';
import type { Comparison, GuardrailResults, Verdict } from './experiment-results.js';
import { describeBreach } from './guardrails.js';
import { FEWEST_USERS } from './measured.js';
import { formatNumber } from './wording.js';

interface Judgement {
  verdict: Verdict;
  reason: string;
}

const BEST_FIRST: readonly Verdict[] = ['not to be trusted', 'better', 'not yet known', 'worse'];

function unknown(reason: string): Judgement {
  return { verdict: 'not yet known', reason };
}

export function judgeComparison(
  { metric, goal, effect, interval, adjustedP }: Omit<Comparison, keyof Judgement>,
  { adaptive, analysis }: Design,
  hasUsers: boolean,
  doubt: string | undefined,
): Judgement {
  if (doubt !== undefined) return { verdict: 'not to be trusted', reason: doubt };
  if (adaptive) return unknown('A bandit moves traffic by its results, so they prove no difference.');
  if (!hasUsers) return unknown(`The trial and the control each need at least ${FEWEST_USERS} users.`);
  if (interval[0] === 0 && interval[1] === 0)
    return unknown(`No difference in ${metric} has been seen so far.`);
  const range = interval.map(formatNumber).join(' to ');
  if (adjustedP >= analysis.alpha) {
    return unknown(
      interval[0] > 0 || interval[1] < 0
        ? `The effect on ${metric} (${range}) could still be chance, given the other comparisons and the users so far.`
        : `The effect on ${metric} may be anything from ${range}.`,
    );
  }
  const caveat = analysis.test === 'fixed' ? ' This holds for one look, at the planned number of users.' : '';
  return {
    verdict: effect > 0 === (goal === 'increase') ? 'better' : 'worse',
    reason: `It ${effect > 0 ? 'raises' : 'lowers'} ${metric} by ${formatNumber(Math.abs(effect))} (${range}).${caveat}`,
  };
}

/** Takes the comparisons and guardrails of one trial. Any harm outweighs every gain. */
export function judgeTrial(
  comparisons: readonly Comparison[],
  guardrails: readonly GuardrailResults[],
): Judgement {
  // Two implementations always differ by some microseconds. A guardrail says how much latency matters.
  const deciding = comparisons.filter(({ type }) => type !== 'duration');
  const found = (verdict: Verdict): string[] =>
    deciding.filter((comparison) => comparison.verdict === verdict).map(({ reason }) => reason);
  const [doubt] = found('not to be trusted');
  if (doubt !== undefined) return { verdict: 'not to be trusted', reason: doubt };
  const harms = [...guardrails.filter(({ breached }) => breached).map(describeBreach), ...found('worse')];
  const gains = found('better');
  if (harms.length > 0) return { verdict: 'worse', reason: [...harms, ...gains].join(' ') };
  if (gains.length > 0) return { verdict: 'better', reason: gains.join(' ') };
  return unknown(deciding[0]!.reason);
}

export function judgeExperiment(trials: ReadonlyMap<string, Judgement>): Judgement {
  const rank = ({ verdict }: Judgement): number => BEST_FIRST.indexOf(verdict);
  const [best] = [...trials].sort(([, a], [, b]) => rank(a) - rank(b));
  if (best === undefined) return unknown('There is no trial to compare with the control.');
  const [key, { verdict, reason }] = best;
  return {
    verdict,
    reason: trials.size > 1 && verdict !== 'not to be trusted' ? `${key}: ${reason}` : reason,
  };
}
