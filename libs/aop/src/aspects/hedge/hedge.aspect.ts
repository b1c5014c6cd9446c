import {
  answerLater,
  Aspect,
  AspectOrder,
  Cancellation,
  canWait,
  createAbortError,
  createAspectDecorator,
  currentCancellation,
  discardResponse,
  ErrorClassifier,
  GuardedMethods,
  isRejection,
  oneUseArgumentsOf,
  retryAfterOf,
  runWithCancellation,
  signalArgumentsOf,
  Transactions,
  watchResult,
  type Advice,
  type Advisor,
  type Answer,
  type AspectUse,
  type Call,
  type GuardedMethod,
  type JoinPoint,
  type Next,
  type OrFromPreset,
  type Outcome,
  type Timer,
} from '../../toolkit/index.js';
import { hedgeOptionsSchema, type CheckedHedgeOptions, type HedgeOptions } from './hedge.options.js';

/** Starts another attempt in parallel when one is slow. The first success wins, and the others' signals abort. */
export const Hedge = createAspectDecorator<
  <Text extends string = never>(options: OrFromPreset<HedgeOptions<Text>>) => AspectUse
>('hedge', { schema: hedgeOptionsSchema, selective: true });

@Aspect(Hedge, { order: AspectOrder.Hedge })
export class HedgeAspect implements Advisor<CheckedHedgeOptions> {
  constructor(
    private readonly methods: GuardedMethods,
    private readonly transactions: Transactions,
    private readonly errors: ErrorClassifier,
  ) {}

  advise(options: CheckedHedgeOptions, joinPoint: JoinPoint): Advice {
    const method = this.methods.create('@Hedge', joinPoint);
    method.refuseSynchronous();
    return (call, next) => new Race(options, method, this.transactions, this.errors, call, next).run();
  }
}

/** The attempts of one hedged call. */
class Race {
  private readonly caller = currentCancellation();
  private readonly running = new Set<Cancellation>();
  private started = 0;
  private mayStartMore = true;
  private winner: Cancellation | undefined = undefined;
  private failure: { error: unknown } | undefined = undefined;
  /** What the winner gave, which a loser may share. */
  private won: unknown = undefined;
  private timer: Timer | undefined = undefined;

  constructor(
    private readonly options: CheckedHedgeOptions,
    private readonly method: GuardedMethod,
    private readonly transactions: Transactions,
    private readonly errors: ErrorClassifier,
    private readonly call: Call,
    private readonly next: Next,
  ) {}

  run(): unknown {
    const cancellation = new Cancellation(this.caller);
    let first: unknown;
    try {
      first = this.attempt(cancellation);
    } catch (error) {
      cancellation.release();
      throw error;
    }
    const shape = this.method.shapeOf(first);
    if (!canWait(shape)) {
      cancellation.release();
      this.method.warnOfSynchronousResult();
      return first;
    }
    return answerLater(shape, (answer) => {
      // A second attempt inside it would share its connection, and one outside would neither see nor undo its writes.
      if (this.transactions.isOpen()) this.mayStartMore = false;
      answer.onEnd((consumerLeft) => this.finish(consumerLeft));
      this.enter(answer, cancellation, () => first);
    });
  }

  private attempt(cancellation: Cancellation): unknown {
    const result = runWithCancellation(cancellation, () => this.method.attempt(this.call.fork(), this.next));
    // No answer follows an attempt that has lost, but what it leaves behind must learn that it has ended.
    const release = (): void => {
      if (cancellation.aborted) cancellation.release();
    };
    const ended = (outcome: Outcome): void => {
      release();
      // Later, since the answer has yet to learn of this outcome.
      if (this.started > 1) setImmediate(() => this.discardIfLost(cancellation, outcome));
    };
    return watchResult(this.method.shapeOf(result), result, {
      succeeded: (value) => ended({ value }),
      failed: (error) => ended({ error }),
      cancelled: release,
    });
  }

  private discardIfLost(attempt: Cancellation, outcome: Outcome): void {
    const isLost =
      'value' in outcome
        ? attempt !== this.winner && outcome.value !== this.won
        : this.winner !== undefined || outcome.error !== this.failure?.error;
    if (isLost) discardResponse(outcome);
  }

  private enter(answer: Answer, cancellation: Cancellation, start: () => unknown): void {
    if (answer.ended) return;
    this.running.add(cancellation);
    this.timer?.stop();
    if (++this.started >= this.options.attempts) this.mayStartMore = false;
    if (this.mayStartMore) {
      const due = (): void => answer.run(() => this.startAnother(answer));
      this.timer = this.method.timers.start(this.options.after, due, () => (this.mayStartMore = false));
    }
    answer.follow(start, {
      accepts: (value) => {
        this.won = value;
        return true;
      },
      won: () => this.win(cancellation),
      failed: (error) => this.failed(answer, cancellation, error),
    });
  }

  private startAnother(answer: Answer): boolean {
    if (!this.mayStartMore || this.caller?.aborted) return false;
    if (signalArgumentsOf(this.call).some(({ aborted }) => aborted)) return false;
    // Even one that is still untouched: two attempts would each get a part of it.
    const [shared] = oneUseArgumentsOf(this.call);
    if (shared !== undefined) {
      this.method.warnOfArgument(shared, 'start another attempt');
      return false;
    }
    const cancellation = new Cancellation(this.caller);
    this.method.emit(this.call, { type: 'hedged', attempt: this.started + 1 });
    this.enter(answer, cancellation, () => this.attempt(cancellation));
    return true;
  }

  private failed(answer: Answer, cancellation: Cancellation, error: unknown): void {
    this.running.delete(cancellation);
    cancellation.release();
    if (this.errors.classify(error) === 'refusal') {
      this.failure = { error };
      return answer.fail(error);
    }
    const neverRan = isRejection(error, 'CircuitOpenError', 'BulkheadFullError', 'RateLimitedError');
    if (!neverRan || this.failure === undefined) this.failure = { error };
    if (neverRan || !this.errors.isOutage(error) || retryAfterOf(error) > 0) this.mayStartMore = false;
    if (!this.startAnother(answer) && this.running.size === 0) answer.fail(this.failure.error);
  }

  private win(winner: Cancellation): void {
    this.winner = winner;
    this.mayStartMore = false;
    this.running.delete(winner);
    this.stop('Another attempt answered first.');
  }

  // The winner's signal stays quiet: what it returned, such as a response's body, may still be read.
  private finish(consumerLeft: boolean): void {
    if (consumerLeft && this.winner !== undefined) this.running.add(this.winner);
    this.stop('The call has ended.');
    this.winner?.release();
  }

  private stop(reason: string): void {
    this.timer?.stop();
    const losers = [...this.running];
    this.running.clear();
    for (const loser of losers) loser.abandon(createAbortError(reason));
  }
}
