import type { Abstract } from '@nestjs/common';
import { defer, type Observable } from 'rxjs';
import { z } from 'zod';
import { instanceKey } from '../nest/instrumented.js';
import { checkOptions, functionSchema, optionsObject } from '../options/check-options.js';
import { timerSchema, type Duration } from '../options/duration.js';
import type { ArgumentsOf } from '../weaving/aspect-use.js';
import { copyIdentity } from '../weaving/dispatcher.js';
import type { Method } from '../weaving/members.js';
import { answerLater } from '../shapes/answers/answer-later.js';
import { rejectIn } from '../shapes/convert.js';
import { CALL_SHAPES, canWait, type CallShape } from '../shapes/shape.js';
import { WeavingError } from '../errors/weaving.error.js';
import { slotOf } from './method-slot.js';

/** What goes wrong. It needs `error`, `latency` or both. */
export interface Fault<Args extends unknown[] = never[], Text extends string = never> {
  /** What the call fails with, in place of running the method. */
  error?: unknown;
  /** How long the call waits before it runs or fails. An abort of `currentSignal()` ends the wait. */
  latency?: Duration<Text>;
  /** How many calls are affected. Default: all. */
  times?: number;
  /** Which calls are affected. Default: all. */
  when?: (...args: Args) => boolean;
  /** What the method returns, if that cannot be detected. */
  shape?: CallShape;
}

/** An active fault. */
export interface InjectedFault {
  /** How many calls it has affected. */
  readonly hits: number;
  /** Restores the method's normal behaviour. */
  remove(): void;
}

type MethodName<Target> = {
  [Key in keyof Target & string]: Target[Key] extends (...args: never[]) => unknown ? Key : never;
}[keyof Target & string];

const faultSchema = optionsObject({
  error: z.unknown().optional(),
  latency: timerSchema.optional(),
  times: z.int().positive().optional(),
  when: functionSchema<(...args: unknown[]) => boolean>().optional(),
  shape: z.enum(CALL_SHAPES).optional(),
}).refine(
  ({ error, latency }) => error !== undefined || latency !== undefined,
  'give it an error, a latency or both',
);

function delayed(
  label: string,
  shape: CallShape | 'unknown',
  latency: number,
  proceed: () => unknown,
): unknown {
  if (canWait(shape)) {
    return answerLater(shape, (answer) => {
      const timeout = setTimeout(() => resume(() => answer.follow(proceed)), latency);
      const resume = answer.wait(() => clearTimeout(timeout));
    });
  }
  throw new WeavingError(
    `${label} cannot be given latency, as it is not known to be asynchronous. If it is, add shape: 'promise' to the fault.`,
  );
}

// A fault that was removed under a later one stays in place, idle, until that one goes too.
const removed = new WeakMap<Method, () => void>();

/**
 * Makes a method fail or slow down inside its aspects, to test `@Retry`, a breaker or a time limit.
 * @param target An instance, or a class for all its instances.
 */
export function injectFault<
  Target extends object,
  Name extends MethodName<Target>,
  Text extends string = never,
>(
  target: Abstract<Target> | Target,
  method: Name,
  fault: Fault<ArgumentsOf<Target[Name]>, Text>,
): InjectedFault {
  const isClass = typeof target === 'function';
  const holder = (isClass ? target.prototype : target) as object | undefined;
  if (typeof holder !== 'object' || holder === null) {
    throw new WeavingError('injectFault() needs an instance or a class, such as app.get(Orders).');
  }
  const label = `${holder.constructor?.name ?? 'Object'}.${method}`;
  const {
    error,
    latency,
    times = Infinity,
    when,
    shape,
  } = checkOptions(`injectFault() on ${label}`, faultSchema, fault);
  const slot = slotOf(holder, method, label);
  const original = slot.get();
  let hits = 0;

  function attempt(instance: unknown, args: unknown[], form: CallShape | 'unknown'): unknown {
    if (removed.has(faulty) || hits >= times || (when && !when(...args)))
      return original.apply(instance, args);
    hits++;
    const proceed = (): unknown =>
      error === undefined ? original.apply(instance, args) : rejectIn(form, error);
    return latency === undefined ? proceed() : delayed(label, form, latency, proceed);
  }

  function faulty(this: unknown, ...args: unknown[]): unknown {
    const isTarget = isClass
      ? this instanceof target
      : this === undefined || instanceKey(Object(this) as object) === instanceKey(target);
    if (!isTarget) return original.apply(this, args);
    const form = shape ?? slot.shapeFor(this);
    if (form !== 'observable') return attempt(this, args, form);
    return defer(() => attempt(this, args, form) as Observable<unknown>);
  }

  copyIdentity(original, faulty);
  const restore = slot.replace(faulty);
  return {
    get hits() {
      return hits;
    },
    remove() {
      removed.set(faulty, restore);
      for (let undo; (undo = removed.get(slot.get()));) undo();
    },
  };
}
