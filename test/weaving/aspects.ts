import { Injectable } from '@nestjs/common';
import {
  Aspect,
  AspectOrder,
  createAspectDecorator,
  createAspectExemption,
  type Advice,
  type Hooks,
  type JoinPoint,
} from 'nestjs-weft';

/** What has happened in one app. */
@Injectable()
export class Trail {
  private readonly steps: unknown[] = [];

  add(step: unknown) {
    this.steps.push(step);
  }
  take() {
    return this.steps.splice(0);
  }
}

interface MarkOptions {
  as?: string;
}

export const Mark = createAspectDecorator<MarkOptions>('mark');
export const Guard = createAspectDecorator<MarkOptions>('guard', { protective: true });
export const Unguarded = createAspectExemption(Guard);
export const Pick = createAspectDecorator<MarkOptions>('pick', { selective: true });
/** Runs whatever advice the test writes in its options. */
export const With = createAspectDecorator<{
  advice?: Advice | Hooks;
  advise?: (joinPoint: JoinPoint) => unknown;
}>('with');

@Injectable()
class Marking {
  constructor(private readonly trail: Trail) {}

  advise({ as }: MarkOptions, { label }: JoinPoint): Advice {
    return (call, next) => {
      this.trail.add(as ?? label);
      return next(call);
    };
  }
}

@Aspect(Mark)
export class MarkAspect extends Marking {}

@Aspect(Guard, { order: AspectOrder.Authorize })
export class GuardAspect extends Marking {}

@Aspect(Pick, { order: AspectOrder.Cache, alwaysInside: [Guard] })
export class PickAspect extends Marking {}

@Aspect(With)
export class WithAspect {
  advise(
    options: { advice?: Advice | Hooks; advise?: (joinPoint: JoinPoint) => unknown },
    joinPoint: JoinPoint,
  ) {
    return options.advise ? options.advise(joinPoint) : options.advice;
  }
}

export const ASPECTS = [Trail, MarkAspect, GuardAspect, PickAspect, WithAspect];
