import {
  answerLater,
  Aspect,
  AspectOrder,
  cannotWait,
  canWait,
  createAspectDecorator,
  delayAnswer,
  evaluateKey,
  GuardedMethods,
  monotonicNow,
  peekContext,
  RateLimitedError,
  stateKeyText,
  type Advice,
  type Advisor,
  type Answer,
  type AspectUse,
  type Call,
  type GuardedMethod,
  type JoinPoint,
  type KeyFunction,
  type Next,
  type NoKey,
  type OrFromPreset,
  type WaitingShape,
} from '../../toolkit/index.js';
import { type Limiter } from './limiter.js';
import {
  rateLimitOptionsSchema,
  type CheckedRateLimitOptions,
  type RateLimitOptions,
} from './rate-limit.options.js';
import { RateLimits, type RateLimitStore } from './rate-limits.js';

/** Allows `limit` calls in any period of `per`. The rest wait for their turn, or get `RateLimitedError`. */
export const RateLimit = createAspectDecorator<
  <Member = unknown, Text extends string = never, Returned extends NoKey = never>(
    options: OrFromPreset<RateLimitOptions<Member, Text, Returned>>,
  ) => AspectUse<Member>
>('rateLimit', {
  schema: rateLimitOptionsSchema,
  selective: true,
});

@Aspect(RateLimit, { order: AspectOrder.RateLimit })
export class RateLimitAspect implements Advisor<CheckedRateLimitOptions> {
  constructor(
    private readonly methods: GuardedMethods,
    private readonly limits: RateLimits,
  ) {}

  advise(options: CheckedRateLimitOptions, joinPoint: JoinPoint): Advice {
    const method = this.methods.create('@RateLimit', joinPoint);
    if (options.maxWait > 0) method.refuseSynchronous('@RateLimit with maxWait');
    const gate = new RateLimitGate(this.limits, options, method);
    return (call, next) => gate.admit(call, next);
  }
}

const RETRY_WHILE_STORE_DOWN = 1000;

const KEY_FUNCTIONS: Record<'principal' | 'tenant', KeyFunction> = {
  // An id may be a number in one place and text in another, and is still one principal.
  principal: () => peekContext().principal?.id?.toString(),
  tenant: () => peekContext().tenant,
};

/** A call's place in its quota. */
interface Reservation {
  readonly wait: number;
  readonly due: number;
  readonly giveBack?: () => void;
}

/** One method's way through its rate limit. */
class RateLimitGate {
  private readonly limiter: Limiter;
  private readonly by: KeyFunction | undefined;

  constructor(
    private readonly limits: RateLimits,
    private readonly options: CheckedRateLimitOptions,
    private readonly method: GuardedMethod,
  ) {
    this.limiter = limits.limiterFor(method, options);
    this.by = typeof options.by === 'string' ? KEY_FUNCTIONS[options.by] : options.by;
  }

  admit(call: Call, next: Next): unknown {
    const { method, options } = this;
    let key: string;
    try {
      key = this.by === undefined ? '' : stateKeyText(evaluateKey(this.by, call));
    } catch (error) {
      return method.reject(call, error);
    }
    const shape = method.shapeFor(call);
    const store = options.local ? undefined : this.limits.store;
    if (store !== undefined) {
      return answerLater(shape as WaitingShape, (answer) => this.askStore(store, key, answer, call, next));
    }
    const turn = this.takeLocally(key);
    if (turn.wait === 0) return next(call);
    if (turn.wait > options.maxWait) return method.reject(call, this.limited(call, turn.wait));
    if (canWait(shape)) return answerLater(shape, (answer) => this.awaitTurn(turn, answer, call, next));
    turn.giveBack?.();
    throw cannotWait(method.joinPoint, '@RateLimit with maxWait');
  }

  private takeLocally(key: string): Reservation {
    const time = monotonicNow();
    const quota = this.limiter.quotaFor(key, time);
    const wait = quota.take(time, this.options.maxWait);
    const due = time + wait;
    return wait === 0 ? { wait, due } : { wait, due, giveBack: () => quota.giveBack(due) };
  }

  private askStore(store: RateLimitStore, key: string, answer: Answer, call: Call, next: Next): void {
    const { maxWait, whenStoreDown } = this.options;
    const resume = answer.wait(() => undefined);
    if (answer.ended) return;
    const answered = (wait: number): void => {
      // Counted here too, so that an outage does not start with a fresh quota.
      if (wait <= maxWait && whenStoreDown === 'local') this.takeLocally(key);
      this.awaitTurn({ wait, due: monotonicNow() + wait }, answer, call, next);
    };
    const unavailable = (): void => {
      if (whenStoreDown === 'refuse') answer.fail(this.limited(call, RETRY_WHILE_STORE_DOWN));
      else this.awaitTurn(this.takeLocally(key), answer, call, next);
    };
    store.take(this.limiter, key, maxWait).then(
      (wait) => resume(() => answered(wait)),
      () => resume(unavailable),
    );
  }

  private awaitTurn({ wait, due, giveBack }: Reservation, answer: Answer, call: Call, next: Next): void {
    const proceed = (): void => answer.follow(() => next(call));
    const refuse = (): void => answer.fail(this.limited(call, wait));
    const delay = due - monotonicNow();
    if (wait > this.options.maxWait) refuse();
    else if (delay <= 0) proceed();
    else delayAnswer(answer, this.method.timers, { delay, proceed, atShutdown: refuse, abandoned: giveBack });
  }

  private limited(call: Call, retryAfter: number): RateLimitedError {
    this.method.emit(call, { type: 'rejected', by: 'rateLimit' });
    return new RateLimitedError({ retryAfter, method: this.method.label });
  }
}
