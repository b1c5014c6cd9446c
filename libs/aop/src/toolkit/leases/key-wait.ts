import type { Answer, Resume } from '../../shapes/answers/answer.js';
import { andThen, type Eventually } from '../../shapes/eventually.js';
import { monotonicNow } from '../../time/clock.js';
import type { Timer, Timers } from '../../time/timers.js';

const AFTER_FAILURE = 250;

/** A call's wait for a key in a store. Exactly one of `proceed` and `withdraw` runs. */
export interface KeyRequest<Reply> {
  /** The name to pass to `Leases.wake` when this call should ask again. */
  readonly topic: string;
  /** The longest wait, in milliseconds. The store's first reply is always awaited. */
  readonly maxWait: number;
  /** Asks the store, through `Leases.ask`. */
  ask(): Eventually<Reply>;
  /** The milliseconds after which to ask again, or `undefined` for a reply that ends the wait. */
  retryIn(reply: Reply): number | undefined;
  /** Runs in the caller's context. `askedAt` is a reading of `monotonicNow()`. */
  proceed(reply: Reply, askedAt: number): void;
  /** The error for a call that has timed out or, with `failure`, whose store has failed. */
  refusal(failure: { readonly cause: unknown } | undefined): unknown;
  /** Releases whatever the store may have granted. No request is running by then. */
  withdraw(): void;
}

/** Asks until the reply is final: when woken, and when the last reply said to. */
export class KeyWait<Reply> {
  private resume!: Resume;
  private hasEnded = false;
  private isAsking = false;
  private isWoken = false;
  private isOverdue = false;
  private failure: { cause: unknown } | undefined = undefined;
  private deadline: Timer | undefined = undefined;
  private poll: Timer | undefined = undefined;
  private readonly due: number;

  constructor(
    private readonly request: KeyRequest<Reply>,
    private readonly answer: Answer,
    private readonly timers: Timers,
    private readonly onEnd: () => void,
  ) {
    this.due = monotonicNow() + request.maxWait;
  }

  start(): void {
    this.resume = this.answer.wait(() => {
      this.end();
      if (!this.isAsking) this.request.withdraw();
    });
    this.ask();
  }

  wake(): void {
    if (this.isWoken) return;
    this.isWoken = true;
    // Not at once: the call that held the key is still unwinding, and a queue of them would deepen the stack.
    if (!this.isAsking) void Promise.resolve().then(() => this.ask());
  }

  private ask(): void {
    if (this.hasEnded || this.isAsking) return;
    this.poll?.stop();
    this.isWoken = false;
    this.isAsking = true;
    const askedAt = monotonicNow();
    let reply: Eventually<Reply>;
    try {
      reply = this.request.ask();
    } catch (cause) {
      return this.failed(cause);
    }
    void andThen(
      reply,
      (given) => this.replied(given, askedAt),
      (cause) => this.failed(cause),
    );
  }

  private replied(reply: Reply, askedAt: number): void {
    this.isAsking = false;
    if (this.hasEnded) return this.request.withdraw();
    this.failure = undefined;
    const retryIn = this.request.retryIn(reply);
    if (retryIn !== undefined) return this.askAgain(retryIn);
    this.end();
    this.resume(() => this.request.proceed(reply, askedAt));
  }

  private failed(cause: unknown): void {
    this.isAsking = false;
    if (this.hasEnded) return this.request.withdraw();
    this.failure = { cause };
    // A call that is waiting anyway sits out a short outage, such as a failover.
    if (this.deadline === undefined) this.refuse();
    else this.askAgain(AFTER_FAILURE);
  }

  private askAgain(delay: number): void {
    const left = this.due - monotonicNow();
    if (left <= 0 || this.isOverdue) return this.refuse();
    const giveUp = (): void => {
      this.isOverdue = true;
      if (!this.isAsking) this.refuse();
    };
    this.deadline ??= this.timers.start(left, giveUp, giveUp);
    if (this.isWoken) this.ask();
    else if (delay < left) this.poll = this.timers.start(Math.max(1, delay), () => this.ask());
  }

  private refuse(): void {
    if (!this.hasEnded) this.answer.run(() => this.answer.fail(this.request.refusal(this.failure)));
  }

  private end(): void {
    this.hasEnded = true;
    this.deadline?.stop();
    this.poll?.stop();
    this.onEnd();
  }
}
