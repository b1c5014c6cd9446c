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

/** Helpers for one resilience decorator on one method. */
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

  /** The shape to use for a call that has no result yet. */
  shapeFor({ joinPoint }: Call): CallShape {
    return shapeToAnswer(joinPoint);
  }

  /**
   * The shape of a result. A non-native thenable counts as a promise here, because handling its failure means awaiting
   * it.
   */
  shapeOf(result: unknown): CallShape {
    return shapeToHandle(result, this.declaredShape);
  }

  /** Fails a call without running it, in the method's shape. It throws only if the method appears to be synchronous. */
  reject(call: Call, error: unknown): unknown {
    return rejectIn(this.shapeFor(call), error);
  }

  /** Runs the rest of the chain, and starts a lazy query, so that the query sees the current signal. */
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

  /** Fails the app's startup if the method is known to be synchronous. */
  refuseSynchronous(waiter = this.aspect): void {
    if (this.declaredShape === 'value') throw cannotWait(this.joinPoint, waiter);
  }

  /** Warns once that the aspect had no effect, because a result turned out to be synchronous. */
  warnOfSynchronousResult(): void {
    this.log.warn(
      'synchronous',
      `${this.aspect} on ${this.label} had no effect on a call that returned synchronously. ` +
        'Make the method async, or remove the decorator.',
    );
  }

  /** Warns once that the aspect does not cover a stream that the method's promise resolved to. */
  warnOfPromisedStream(): void {
    this.log.warn(
      'promised stream',
      `${this.aspect} on ${this.label} ended with the method's promise, so it does not cover the stream that this gave. ` +
        'Return the stream itself from a method that is not async, or await its result.',
    );
  }

  /**
   * Warns once that the aspect could not act because an argument can be used only once.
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

  /** Runs a predicate from the options. If it fails, that is logged once and the result is `otherwise`. */
  ask(option: string, predicate: () => unknown, otherwise: boolean): boolean {
    try {
      return Boolean(requireSynchronous(predicate(), option, this.label));
    } catch (error) {
      this.report(option, error);
      return otherwise;
    }
  }

  /** Runs a function from the options. If it fails, that is logged once and the result is `undefined`. */
  compute<Result>(option: string, work: () => Result): Result | undefined {
    try {
      return work();
    } catch (error) {
      this.report(option, error);
      return undefined;
    }
  }

  /** Runs a listener from the options. It is not awaited, and its failure is only logged. */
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
   * Call it once in each `advise`.
   * @param aspect The decorator, such as `@Retry`.
   */
  create(aspect: string, joinPoint: JoinPoint): GuardedMethod {
    return new GuardedMethod(aspect, joinPoint, this.timers, this.events);
  }
}
