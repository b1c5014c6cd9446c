import {
  answerAfter,
  answerLater,
  Aspect,
  AspectOrder,
  canWait,
  createAspectDecorator,
  delayAnswer,
  discardResponse,
  ErrorClassifier,
  GuardedMethods,
  recoverResult,
  signalArgumentsOf,
  Transactions,
  unwrapOutcome,
  watchGenerators,
  type Advice,
  type Advisor,
  type Answer,
  type AspectUse,
  type Call,
  type CommonOptions,
  type GuardedMethod,
  type JoinPoint,
  type Next,
  type Outcome,
  type WaitingShape,
} from '../../toolkit/index.js';
import { enclosingAttempt, runAttempt } from './nesting.js';
import { RetryPolicy, type Progress } from './retry-policy.js';
import { retryOptionsSchema, type CheckedRetryOptions, type RetryOptions } from './retry.options.js';
import { warnOfUnsafeHandler } from './unsafe-handler.js';

/** Runs a method again when it fails with an error that may be temporary. The last error is rethrown unchanged. */
export const Retry = createAspectDecorator<
  <Member = unknown, Text extends string = never>(
    options?: RetryOptions<Member, Text> & CommonOptions,
  ) => AspectUse<Member>
>('retry', { schema: retryOptionsSchema, selective: true });

@Aspect(Retry, { order: AspectOrder.Retry })
export class RetryAspect implements Advisor<CheckedRetryOptions> {
  constructor(
    private readonly methods: GuardedMethods,
    private readonly transactions: Transactions,
    private readonly errors: ErrorClassifier,
  ) {}

  advise(options: CheckedRetryOptions, joinPoint: JoinPoint, sharedUse?: object): Advice {
    if (!options.idempotent && options.attempts > 1) warnOfUnsafeHandler(joinPoint);
    const transactions = this.transactions.enabled && !options.inTransaction ? this.transactions : undefined;
    const retrier = new Retrier(
      options,
      transactions,
      this.methods.create('@Retry', joinPoint),
      this.errors,
      sharedUse,
    );
    const isPlain = joinPoint.shape === 'promise' && sharedUse === undefined && !options.retryOnResult;
    return isPlain
      ? (call, next) => retrier.runPromised(call, next)
      : (call, next) => retrier.run(call, next);
  }
}

// Retries without a delay use no timer, but after this many the event loop needs its turn.
const ATTEMPTS_WITHOUT_TIMER = 50;

/** Runs the attempts of one method's calls. */
class Retrier {
  private readonly policy: RetryPolicy;
  private readonly judgesResults: boolean;

  constructor(
    options: CheckedRetryOptions,
    /** Set where an open transaction forbids a retry. */
    private readonly transactions: Transactions | undefined,
    private readonly method: GuardedMethod,
    errors: ErrorClassifier,
    private readonly sharedUse: object | undefined,
  ) {
    this.policy = new RetryPolicy(options, method, errors);
    this.judgesResults = options.retryOnResult !== undefined;
  }

  run(call: Call, next: Next): unknown {
    // Asked now too, or work that outlasts its transaction would be repeated outside it.
    if (this.transactions?.isOpen()) return this.method.attempt(call, next);
    watchGenerators(call);
    const enclosing = this.sharedUse && enclosingAttempt(this.sharedUse);
    const progress: Progress = {
      call,
      deadline: this.policy.begin(call),
      attempt: 1,
      enclosing,
      latest: undefined,
    };
    for (; ; progress.attempt++) {
      let result: unknown;
      try {
        result = this.attempt(progress, next);
      } catch (error) {
        if (this.policy.delayAfter({ error }, progress, false) === undefined) throw error;
        continue;
      }
      const shape = this.method.shapeOf(result);
      if (canWait(shape)) return this.continueLater(shape, result, progress, next);
      if (!this.judgesResults) return result;
      if (this.policy.delayAfter({ value: result }, progress, false) === undefined) return result;
    }
  }

  /** As `run`, where only a rejection can lead to a retry. A call that succeeds at once keeps no record. */
  runPromised(call: Call, next: Next): unknown {
    if (this.transactions?.isOpen()) return this.method.attempt(call, next);
    watchGenerators(call);
    const deadline = this.policy.begin(call);
    return recoverResult('promise', this.method.attempt(call.fork(), next), (error) => {
      const progress: Progress = { call, deadline, attempt: 1, enclosing: undefined, latest: undefined };
      const first = (): unknown => unwrapOutcome({ error });
      return answerLater('promise', (answer) => this.follow(answer, first, progress, next));
    });
  }

  private attempt(progress: Progress, next: Next): unknown {
    const { method, sharedUse } = this;
    if (sharedUse === undefined) return method.attempt(progress.call.fork(), next);
    progress.latest = { use: sharedUse, innerGaveUp: false };
    return runAttempt(progress.latest, () => method.attempt(progress.call.fork(), next));
  }

  private continueLater(shape: WaitingShape, result: unknown, progress: Progress, next: Next): unknown {
    const begin = (answer: Answer, first: () => unknown): void =>
      this.follow(answer, first, { ...progress }, next);
    return answerAfter(shape, result, begin, this.judgesResults);
  }

  private follow(answer: Answer, start: () => unknown, progress: Progress, next: Next): void {
    // A stream may have been made outside the transaction that subscribes to it.
    const isInTransaction = this.transactions?.isOpen() === true;
    const retries = (outcome: Outcome): boolean => {
      if (isInTransaction) return false;
      const delay = this.policy.delayAfter(outcome, progress, true);
      if (delay !== undefined) this.retryAfter(delay, outcome, answer, progress, next);
      return delay !== undefined;
    };
    answer.follow(start, {
      accepts: (value) => !retries({ value }),
      failed: (error) => {
        if (!retries({ error })) answer.fail(error);
      },
    });
  }

  private retryAfter(delay: number, last: Outcome, answer: Answer, progress: Progress, next: Next): void {
    const stopListening = failOnAbort(answer, progress.call);
    // Not before the wait has ended, since a shutdown answers with the last outcome.
    const discard = (): void => {
      stopListening();
      discardResponse(last);
    };
    const giveUp = (): void => {
      stopListening();
      answer.follow(() => unwrapOutcome(last));
    };
    const proceed = (): void => {
      // An attempt that ran out of time goes on, and may have begun the response during the wait.
      if (!this.policy.hasUsableArguments(progress.call)) return giveUp();
      discard();
      progress.attempt++;
      this.follow(answer, () => this.attempt(progress, next), progress, next);
    };
    if (delay === 0 && progress.attempt % ATTEMPTS_WITHOUT_TIMER !== 0) {
      const resume = answer.wait(discard);
      void Promise.resolve(proceed).then(resume);
      return;
    }
    delayAnswer(answer, this.method.timers, {
      delay,
      proceed,
      atShutdown: giveUp,
      abandoned: discard,
    });
  }
}

/** Ends the call when a signal among its arguments aborts. Gives the way to stop listening. */
function failOnAbort(answer: Answer, call: Call): () => void {
  const listeners = signalArgumentsOf(call).map((signal) => {
    const fail = (): void => answer.fail(signal.reason);
    if (signal.aborted) fail();
    signal.addEventListener('abort', fail);
    return () => signal.removeEventListener('abort', fail);
  });
  return () => listeners.forEach((remove) => remove());
}
