import { types } from 'node:util';
import { Optional, type OnApplicationBootstrap } from '@nestjs/common';
import {
  AccessConditions,
  AopEvents,
  Aspect,
  AspectOrder,
  cannotWait,
  createAspectDecorator,
  immediateAdvice,
  isPromise,
  mainOptionFirst,
  methodAsHandler,
  onRejection,
  type Advice,
  type Advisor,
  type AspectUse,
  type Call,
  type CommonOptions,
  type JoinPoint,
  type OrFromPreset,
} from 'nestjs-weft/toolkit';
import { FeatureDisabledError } from './feature-disabled.error.js';
import {
  featureGateOptionsSchema,
  type CheckedFeatureGateOptions,
  type FeatureGateOptions,
  type Otherwise,
} from './feature-gate.options.js';
import { defineGateConditions, GateCondition } from './gate-condition.js';
import { GateFlags } from './gate-flags.js';

const withFlags = mainOptionFirst('all');

/** Allows a call only if the flag is on for the caller. Others get a 404, or the result of `otherwise`. */
export const FeatureGate = createAspectDecorator<
  <Member = unknown>(
    flagOrOptions: string | OrFromPreset<FeatureGateOptions<Member>>,
    options?: Pick<FeatureGateOptions<Member>, 'otherwise'> & CommonOptions,
  ) => AspectUse<Member>
>('featureGate', {
  schema: featureGateOptionsSchema,
  protective: true,
  // Spreading a second flag would give options named 0, 1 and so on.
  shorthand: (main: unknown, rest?: unknown) =>
    typeof rest === 'string'
      ? { all: `${String(main)}, ${rest}` }
      : withFlags(typeof main === 'string' ? [main] : main, rest as object | undefined),
});

const ASYNC_OTHERWISE = '@FeatureGate with an async otherwise';

function handlerOf(
  given: CheckedFeatureGateOptions['otherwise'],
  joinPoint: JoinPoint,
): Otherwise | undefined {
  const isName = typeof given === 'string';
  const handler = isName ? methodAsHandler('@FeatureGate', given, joinPoint) : given;
  const written: unknown = isName ? Reflect.get(joinPoint.type.prototype as object, given) : given;
  if (joinPoint.shape === 'value' && types.isAsyncFunction(written))
    throw cannotWait(joinPoint, ASYNC_OTHERWISE);
  return handler;
}

@Aspect(FeatureGate, { order: AspectOrder.FeatureGate })
export class FeatureGateAspect implements Advisor<CheckedFeatureGateOptions>, OnApplicationBootstrap {
  /** The flags to check once the app is up, and has had its chance to set OpenFeature's provider. */
  private unchecked: Map<string, string> | undefined = new Map();

  constructor(
    private readonly flags: GateFlags,
    // Without AopModule, another provider stops the boot with the cure.
    @Optional() private readonly events: AopEvents,
    @Optional() private readonly conditions: AccessConditions,
  ) {
    if (conditions !== undefined) defineGateConditions(conditions, flags);
  }

  advise(options: CheckedFeatureGateOptions, joinPoint: JoinPoint): Advice {
    const condition = new GateCondition(options, this.flags, joinPoint.label, this.conditions);
    condition.requireFor(joinPoint);
    for (const flag of condition.names) this.unchecked?.set(flag, joinPoint.label);
    const otherwise = handlerOf(options.otherwise, joinPoint);
    const isSynchronous = joinPoint.shape === 'value';
    const refuse = (call: Call): unknown => {
      const answer = this.refuse(call, otherwise);
      if (!isSynchronous || !isPromise(answer)) return answer;
      onRejection(answer);
      throw cannotWait(joinPoint, ASYNC_OTHERWISE);
    };
    return immediateAdvice((call, next) => {
      const isOpen = condition.isOpen();
      if (typeof isOpen === 'boolean') return isOpen ? next(call) : refuse(call);
      return call.waitFor(
        isOpen,
        (open) => (open ? next(call) : refuse(call)),
        '@FeatureGate, which asks OpenFeature,',
      );
    });
  }

  onApplicationBootstrap(): void {
    for (const [flag, label] of this.unchecked ?? []) this.flags.warnIfUnknown(flag, label);
    this.unchecked = undefined;
  }

  private refuse(call: Call, otherwise: Otherwise | undefined): unknown {
    const method = call.joinPoint.label;
    if (this.events.observed)
      this.events.emit({ type: 'rejected', by: 'featureGate', method, trial: call.trial });
    const error = new FeatureDisabledError({ method });
    if (otherwise === undefined) return call.reject(error);
    try {
      return call.resolve(otherwise.call(call.target, error, ...call.args));
    } catch (failure) {
      return call.reject(failure);
    }
  }
}
