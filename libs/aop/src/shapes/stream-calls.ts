import { defer, NEVER, type Observable } from 'rxjs';
import { captureScope } from '../context/async-scope.js';
import { currentFrame, EMPTY_FRAME } from '../context/frame.js';
import { OnceLogger } from '../errors/once-logger.js';
import { resolveIn } from './convert.js';
import { warnOfOtherCallers } from './in-caller-context.js';
import { outcomeOf, unwrapOutcome, type Outcome } from './outcome.js';
import { shapeOfFunction } from './returns.decorator.js';
import { isPromise, isStream, shapeOf, type CallShape } from './shape.js';
import { deferIterable, keepInScope } from './streams.js';
import { CONSUMER_WAIT } from './watch.js';

/** How long the aspects go on watching a connected Observable that has no subscriber. */
const LONGEST_UNHEARD = 60_000;

/** One run of a chain that begins at the call. */
export interface ImmediateRun {
  /** How the method itself ended. It runs once, and every later run of the chain for this call gets the same. */
  readonly body: { outcome?: Outcome; isConnectable?: boolean };
  /** Set where nobody has subscribed, and the run is only played to its end for the aspects. */
  isDry: boolean;
}

export const newImmediateRun = (): ImmediateRun => ({ body: {}, isDry: false });

/** Runs the chain once. With `immediate`, its end has to go through {@link StreamCalls.runBody} with that. */
export type Run = (immediate: ImmediateRun | undefined) => unknown;

const neverSubscribed = new FinalizationRegistry<() => void>((report) => report());

/** Subscribing to a connectable Observable starts nothing. It is what `ClientProxy.emit()` returns. */
function isConnectable(stream: unknown): boolean {
  return typeof (stream as { connect?: unknown }).connect === 'function';
}

/** A stream runs later, but on behalf of whoever made the call. If nobody did, its consumer is the caller. */
function inCallersScope(stream: unknown): unknown {
  return currentFrame() === EMPTY_FRAME ? stream : keepInScope(stream, captureScope());
}

/** Decides when the chain of a method runs, where that method returns a stream or may do so. */
export class StreamCalls {
  /** Whether the method is `async`, and may resolve to an Observable, for all that its results have shown. */
  mayResolveToStream: boolean;
  private readonly log = new OnceLogger('Weaver');
  /** The body of an async generator waits for a consumer anyway. */
  private readonly isGenerator: boolean;

  constructor(
    private readonly label: string,
    private readonly declared: CallShape | undefined,
    method: unknown,
  ) {
    this.mayResolveToStream = shapeOfFunction(method) === 'promise';
    this.isGenerator = shapeOfFunction(method) === 'iterable';
  }

  /** @param isImmediate Whether every aspect in the chain lets the method run at the call. */
  call(run: Run, isImmediate: boolean): unknown {
    const { declared } = this;
    const first = isImmediate && !this.isGenerator ? newImmediateRun() : undefined;
    if (first !== undefined || !isStream(declared)) return this.afterRun(run(first), first, run);
    const open = (): unknown => resolveIn(declared, run(undefined));
    return inCallersScope(
      declared === 'iterable'
        ? deferIterable(open as () => AsyncIterable<unknown>)
        : this.atEachSubscription(open),
    );
  }

  /** What the caller gets where the chain has run at the call. That run serves an Observable's first subscription. */
  afterRun(result: unknown, first: ImmediateRun | undefined, run: Run): unknown {
    if (shapeOf(result) !== 'observable') return inCallersScope(result);
    if (first !== undefined) return this.afterImmediateRun(result, first, run);
    const again = (): unknown => resolveIn('observable', run(undefined));
    let subscriptions = 0;
    return inCallersScope(defer(() => (subscriptions++ === 0 ? result : again()) as Observable<unknown>));
  }

  /** The end of the chain. */
  runBody(body: () => unknown, immediate: ImmediateRun | undefined): unknown {
    const result =
      immediate === undefined ? body() : unwrapOutcome((immediate.body.outcome ??= outcomeOf(body)));
    if (this.mayResolveToStream && isPromise(result))
      return result.then((value) => this.checkResolved(value));
    if (shapeOf(result) !== 'observable') return result;
    const source = warnOfOtherCallers(result as Observable<unknown>, this.label, this.log);
    if (immediate === undefined) return source;
    immediate.body.isConnectable = isConnectable(result);
    return defer(() => (immediate.isDry && !immediate.body.isConnectable ? NEVER : source));
  }

  private checkResolved(value: unknown): unknown {
    this.mayResolveToStream = shapeOf(value) === 'observable' && !isConnectable(value);
    return this.mayResolveToStream
      ? warnOfOtherCallers(value as Observable<unknown>, this.label, this.log)
      : value;
  }

  private atEachSubscription(run: () => unknown): Observable<unknown> {
    const token = {};
    const stream = defer(() => {
      neverSubscribed.unregister(token);
      return run() as Observable<unknown>;
    });
    neverSubscribed.register(stream, this.reportNeverRun, token);
    return stream;
  }

  private readonly reportNeverRun = (): void =>
    this.log.warn(
      'never-subscribed',
      `${this.label} was called, but nobody subscribed to its Observable, so the method never ran: one of its aspects ` +
        'starts at the subscription. Subscribe to the result, or make the method async and await lastValueFrom(…).',
    );

  private afterImmediateRun(result: unknown, first: ImmediateRun, run: Run): unknown {
    let isTaken = false;
    const { body } = first;
    const timer = setTimeout(
      () => {
        isTaken = first.isDry = true;
        this.endUnheard(result as Observable<unknown>, body.isConnectable === true);
      },
      body.isConnectable ? 0 : CONSUMER_WAIT,
    ).unref();
    const stream = inCallersScope(
      defer(() => {
        clearTimeout(timer);
        const answer = isTaken ? resolveIn('observable', run({ body, isDry: false })) : result;
        isTaken = true;
        return answer as Observable<unknown>;
      }),
    ) as object;
    if (!body.isConnectable) return stream;
    const source = unwrapOutcome(body.outcome!) as { connect(): unknown };
    return Object.assign(stream, { connect: () => source.connect() });
  }

  /** Lets the aspects see the end of a call that has had no subscriber, so that its log line or audit record is written. */
  private endUnheard(stream: Observable<unknown>, isConnected: boolean): void {
    const subscription = stream.subscribe({
      error: (error: unknown) =>
        this.log.warn(
          'unheard-failure',
          `${this.label} failed with ${JSON.stringify(String((error as Error | undefined)?.name))}, and nobody had ` +
            'subscribed to its Observable to hear of it. Subscribe to the result, and handle its errors.',
        ),
    });
    const leave = (): unknown => outcomeOf(() => subscription.unsubscribe());
    if (!isConnected) return void leave();
    const timer = setTimeout(leave, LONGEST_UNHEARD).unref();
    subscription.add(() => clearTimeout(timer));
  }
}
