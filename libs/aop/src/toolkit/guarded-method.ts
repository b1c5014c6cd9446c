import { Injectable } from '@nestjs/common';
import { AopEvents, type AopEvent } from '../events/aop-events.js';
import { OnceLogger } from '../errors/once-logger.js';
import type { Call, Next } from '../weaving/call.js';
import { cannotWait, type JoinPoint } from '../weaving/join-point.js';
import { rejectIn, startResult } from '../shapes/convert.js';
import { shapeToAnswer, shapeToHandle, type CallShape } from '../shapes/shape.js';
import { onRejection, requireSynchronous } from '../shapes/eventually.js';
import { Timers } from '../time/timers.js';
import type { OneUseArgument } from './one-use-arguments.js';

type WithoutMethod<Event> = Event extends unknown ? Omit<Event, 'method' | 'trial'> : never;

/** One use of a resilience aspect on one method: what all of them need to know and do. */
export class GuardedMethod {
  /** `Class.method`. */
  readonly label: string;
  /** The shape that was known before any call. */
  readonly declaredShape: CallShape | 'unknown';
  private readonly log = new OnceLogger('Resilience');

  constructor(
    readonly aspect: string,
    readonly joinPoint: JoinPoint,
    readonly timers: Timers,
    private readonly events: AopEvents,
  ) {
    this.label = joinPoint.label;
    this.declaredShape = joinPoint.shape;
  }

  /** The shape in which to answer a call without a result to go by. */
  shapeFor({ joinPoint }: Call): CallShape {
    return shapeToAnswer(joinPoint);
  }

  /** A foreign thenable counts as a promise here: its failure could not be handled without awaiting it. */
  shapeOf(result: unknown): CallShape {
    return shapeToHandle(result, this.declaredShape);
  }

  /** Fails a call without running it. Only a method that is synchronous, for all we know, fails by throwing. */
  reject(call: Call, error: unknown): unknown {
    return rejectIn(this.shapeFor(call), error);
  }

  /** Runs the rest of the chain, and starts a lazy query, which must see the present signal. */
  start(call: Call, next: Next): unknown {
    const result = next(call);
    return startResult(this.shapeOf(result), result);
  }

  /** As `start`, but a throw becomes a failure in the method's shape. */
  attempt(call: Call, next: Next): unknown {
    try {
      return this.start(call, next);
    } catch (error) {
      return this.reject(call, error);
    }
  }

  /** Stops the boot where the method is known to be synchronous. */
  refuseSynchronous(waiter = this.aspect): void {
    if (this.declaredShape === 'value') throw cannotWait(this.joinPoint, waiter);
  }

  /** For a result that turned out to be synchronous, when it is too late to refuse. */
  warnOfSynchronousResult(): void {
    this.log.warn(
      'synchronous',
      `${this.aspect} on ${this.label} had no effect on a call that returned synchronously. ` +
        'Make the method async, or remove the decorator.',
    );
  }

  /** Says once that the aspect does not cover a stream to which the method's promise has resolved. */
  warnOfPromisedStream(): void {
    this.log.warn(
      'promised stream',
      `${this.aspect} on ${this.label} ended with the method's promise, so it does not cover the stream that this gave. ` +
        'Return the stream itself from a method that is not async, or await its result.',
    );
  }

  /**
   * Says once why the aspect held back.
   * @param withheld What it did not do, such as `retry a call`.
   */
  warnOfArgument({ index, kind }: OneUseArgument, withheld: string): void {
    const [what, cure] =
      kind === 'response'
        ? [
            'the HTTP response, which cannot be written twice',
            `Move ${this.aspect} to the call that gets the data.`,
          ]
        : [
            'a stream or a body that can be used only once',
            'Pass a Buffer, or a function that opens the stream.',
          ];
    this.log.warn(
      kind,
      `${this.aspect} on ${this.label} did not ${withheld}, because argument ${index + 1} holds ${what}. ${cure}`,
    );
  }

  /** Sends an event to `AopEvents`, with the method and the trial filled in. */
  emit(call: Call, event: WithoutMethod<AopEvent>): void {
    if (this.events.observed) this.events.emit({ ...event, method: this.label, trial: call.trial });
  }

  /** The answer of a predicate in the options. A faulty one must not displace the call's own outcome. */
  ask(option: string, predicate: () => unknown, otherwise: boolean): boolean {
    try {
      return Boolean(requireSynchronous(predicate(), option, this.label));
    } catch (error) {
      this.report(option, error);
      return otherwise;
    }
  }

  /** What a function in the options returns. If it fails, that is logged once and the result is `undefined`. */
  compute<Result>(option: string, work: () => Result): Result | undefined {
    try {
      return work();
    } catch (error) {
      this.report(option, error);
      return undefined;
    }
  }

  /** Runs a listener in the options, without waiting for it or failing with it. */
  tell(option: string, listener: () => unknown): void {
    try {
      onRejection(listener(), (error) => this.report(option, error));
    } catch (error) {
      this.report(option, error);
    }
  }

  private report(option: string, error: unknown): void {
    this.log.error(
      option,
      `${option} of ${this.aspect} on ${this.label} failed, and was ignored.`,
      (error as Error | undefined)?.stack,
    );
  }
}

/** Makes the {@link GuardedMethod}s of one app. */
@Injectable()
export class GuardedMethods {
  constructor(
    private readonly timers: Timers,
    private readonly events: AopEvents,
  ) {}

  /**
   * Call it once for each use, in `advise`.
   * @param aspect The decorator, such as `@Retry`.
   */
  create(aspect: string, joinPoint: JoinPoint): GuardedMethod {
    return new GuardedMethod(aspect, joinPoint, this.timers, this.events);
  }
}
