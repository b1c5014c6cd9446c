// An experiment's shadows bypass the aspects inside it. Where one of those protects the method, they wait for its word.
import type { Plan } from './advice-planner.js';
import { isProtective, useOf, type CalledAspect } from './aspect-use.js';
import type { Advice, Call } from './call.js';

const WAITING = Symbol.for('nestjs-weft:after-protection');

type Work = (admitted: Call) => void;

const reportAdmission: Advice = (call, next) => {
  for (const work of (call.attributes[WAITING] as Work[]).splice(0)) work(call);
  return next(call);
};

const expectAdmission: Advice = (call, next) => {
  call.attributes[WAITING] = [];
  return next(call);
};

/** `advice`, which is all or a part of the plan's, with what {@link afterProtection} needs. */
export function withInnerProtection(advice: readonly Advice[], plan: Plan): readonly Advice[] {
  const definitions = advice.map((each) => plan.uses[plan.advice.indexOf(each)]?.definition);
  const experiment = definitions.findIndex((each) => each?.name === 'experiment');
  const innermost = definitions.findLastIndex((each) => each?.protective);
  if (experiment < 0 || innermost < experiment) return advice;
  return advice.toSpliced(innermost + 1, 0, reportAdmission).toSpliced(experiment, 0, expectAdmission);
}

/**
 * For an experiment's advice: runs `work` once the protective aspects inside it, such as `@Authorize`, have allowed the
 * call, and never if they deny it. If there are none, it runs nothing and returns `false`.
 */
export function afterProtection(call: Call, work: (admitted: Call) => void): boolean {
  const waiting = call.attributes[WAITING] as Work[] | undefined;
  waiting?.push(work);
  return waiting !== undefined;
}

/** Whether an entry of a list of aspects, such as `Authorize()`, is protective. */
export function protects(aspect: CalledAspect): boolean {
  const use = useOf(aspect);
  return use !== undefined && isProtective(use);
}
