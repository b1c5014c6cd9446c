import {
  admitWhenConsumed,
  adviceFromGate,
  answerLater,
  Aspect,
  AspectOrder,
  BulkheadFullError,
  cannotWait,
  canWait,
  createAspectDecorator,
  GuardedMethods,
  isStream,
  runAdmitted,
  SharedByName,
  type Advice,
  type Advisor,
  type Answer,
  type AspectUse,
  type Call,
  type Gate,
  type GuardedMethod,
  type JoinPoint,
  type Next,
  type OrFromPreset,
  type ResultWatcher,
} from '../../toolkit/index.js';
import {
  bulkheadOptionsSchema,
  type BulkheadOptions,
  type CheckedBulkheadOptions,
} from './bulkhead.options.js';
import { Slots } from './slots.js';

/** Limits how many calls run at once. The rest wait in a limited queue, or get `BulkheadFullError`. */
export const Bulkhead = createAspectDecorator<
  <Text extends string = never>(options: OrFromPreset<BulkheadOptions<Text>>) => AspectUse
>('bulkhead', {
  schema: bulkheadOptionsSchema,
  selective: true,
});

@Aspect(Bulkhead, { order: AspectOrder.Bulkhead })
export class BulkheadAspect implements Advisor<CheckedBulkheadOptions> {
  private readonly slots = new SharedByName<Slots>();

  constructor(private readonly methods: GuardedMethods) {}

  advise({ concurrency, queue, maxWait, name }: CheckedBulkheadOptions, joinPoint: JoinPoint): Advice {
    const method = this.methods.create('@Bulkhead', joinPoint);
    method.refuseSynchronous();
    const slots = this.slots.obtain(
      method,
      name,
      { concurrency, queue },
      () => new Slots(concurrency, queue),
    );
    return adviceFromGate(new BulkheadGate(slots, maxWait, method), method);
  }
}

/** One method's way into its bulkhead. */
class BulkheadGate implements Gate {
  private readonly releaser: ResultWatcher;

  constructor(
    private readonly slots: Slots,
    private readonly maxWait: number | undefined,
    private readonly method: GuardedMethod,
  ) {
    const release = (): void => slots.release();
    this.releaser = { succeeded: release, failed: release, cancelled: release };
  }

  admit(call: Call, next: Next, consumed: boolean): unknown {
    const { slots, method } = this;
    if (slots.take())
      return runAdmitted(method, call, next, this.releaserFor(call), consumed ? undefined : this);
    if (!slots.hasRoomToWait) return method.reject(call, this.full(call));
    const shape = method.shapeFor(call);
    if (!canWait(shape)) throw cannotWait(method.joinPoint, '@Bulkhead with a queue');
    // A stream may be consumed much later, when the slots look different.
    if (isStream(shape) && !consumed) return admitWhenConsumed(this, shape, call, next);
    return answerLater(shape, (answer) => this.enqueue(answer, call, next));
  }

  /** A trial that hangs would hold its slots for ever, so they go back when it is killed. */
  private releaserFor({ route }: Call): ResultWatcher {
    if (route?.onWithdrawn === undefined) return this.releaser;
    let isHeld = true;
    const release = (): void => {
      if (isHeld) this.slots.release();
      isHeld = false;
    };
    const stopListening = route.onWithdrawn(release);
    const end = (): void => {
      stopListening();
      release();
    };
    return { succeeded: end, failed: end, cancelled: end };
  }

  private enqueue(answer: Answer, call: Call, next: Next): void {
    const { slots, method, maxWait } = this;
    const run = (): void => answer.follow(() => runAdmitted(method, call, next, this.releaserFor(call)));
    const granted = (): void => {
      timer?.stop();
      // Not at once: the call that held the slot is still unwinding, and a queue of them would deepen the stack.
      void Promise.resolve().then(() => resume(run) || slots.release());
    };
    const giveUp = (): void => answer.fail(this.full(call));
    const timer = maxWait === undefined ? undefined : method.timers.start(maxWait, giveUp, giveUp);
    slots.wait(granted);
    const resume = answer.wait(() => {
      timer?.stop();
      slots.stopWaiting(granted);
    });
  }

  private full(call: Call): BulkheadFullError {
    this.method.emit(call, { type: 'rejected', by: 'bulkhead' });
    return new BulkheadFullError({ method: this.method.label });
  }
}
