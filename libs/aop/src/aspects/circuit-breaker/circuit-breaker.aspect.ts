import {
  adviceFromGate,
  Aspect,
  AspectOrder,
  CircuitOpenError,
  classifyError,
  createAspectDecorator,
  currentCancellation,
  decidingCauseOf,
  ErrorClassifier,
  evaluateKey,
  GuardedMethods,
  isAbortedByArgument,
  isClientError,
  isRefusal,
  isRejection,
  isStream,
  isWeavingError,
  monotonicNow,
  runAdmitted,
  type Advice,
  type Advisor,
  type AspectUse,
  type Call,
  type Cancellation,
  type CommonOptions,
  type Gate,
  type GuardedMethod,
  type JoinPoint,
  type Next,
  type NoKey,
  type ResultWatcher,
} from '../../toolkit/index.js';
import { type Breaker } from './breaker.js';
import {
  circuitBreakerOptionsSchema,
  type CheckedCircuitBreakerOptions,
  type CircuitBreakerOptions,
} from './circuit-breaker.options.js';
import { CircuitBreakers } from './circuit-breakers.js';
import { type CallOutcome, type Circuit, type CircuitState, type Permit } from './circuit.js';

/** Stops calling a method that keeps failing: calls get `CircuitOpenError` until a test call (a probe) succeeds. */
export const CircuitBreaker = createAspectDecorator<
  <Member = unknown, Text extends string = never, Returned extends NoKey = never>(
    options?: CircuitBreakerOptions<Member, Text, Returned> & CommonOptions,
  ) => AspectUse<Member>
>('circuitBreaker', {
  schema: circuitBreakerOptionsSchema,
  selective: true,
});

@Aspect(CircuitBreaker, { order: AspectOrder.CircuitBreaker })
export class CircuitBreakerAspect implements Advisor<CheckedCircuitBreakerOptions> {
  constructor(
    private readonly methods: GuardedMethods,
    private readonly breakers: CircuitBreakers,
    private readonly errors: ErrorClassifier,
  ) {}

  advise(options: CheckedCircuitBreakerOptions, joinPoint: JoinPoint): Advice {
    const method = this.methods.create('@CircuitBreaker', joinPoint);
    return adviceFromGate(
      new BreakerGate(this.breakers.breakerFor(method, options), options, method, this.errors),
      method,
    );
  }
}

const EVENT_TYPES = { open: 'opened', 'half-open': 'halfOpened', closed: 'closed' } as const;

/** Whether an argument says that it was aborted, as a signal of any make or a request does, or has such a signal. */
function carriesAbort(argument: unknown): boolean {
  const given = argument as { aborted?: unknown; signal?: { aborted?: unknown } } | null | undefined;
  return given?.aborted === true || given?.signal?.aborted === true;
}

/** One method's way through its breaker. */
class BreakerGate implements Gate {
  constructor(
    private readonly breaker: Breaker,
    readonly options: CheckedCircuitBreakerOptions,
    private readonly method: GuardedMethod,
    private readonly errors: ErrorClassifier,
  ) {}

  admit(call: Call, next: Next, consumed: boolean): unknown {
    const { breaker, method } = this;
    const { by } = this.options;
    let key: unknown;
    try {
      key = by && evaluateKey(by, call);
    } catch (error) {
      return method.reject(call, error);
    }
    const circuit = breaker.circuitFor(call.route, key);
    if (by !== undefined) call.route?.onCircuitKey?.(call, circuit.place.keyText!);
    if (breaker.isForced(circuit.place)) return this.reject(call, undefined);
    const before = circuit.kind;
    const permit = circuit.admit(monotonicNow);
    this.announce(circuit, before, call);
    if (permit === undefined) return this.reject(call, circuit.retryAfter(circuit.lastUsed));
    return runAdmitted(
      method,
      call,
      next,
      new AdmittedCall(this, circuit, permit, call),
      consumed ? undefined : this,
    );
  }

  outcomeOf(error: unknown, call: Call): CallOutcome {
    const byApp = this.errors.classifyByApp(error);
    const kind = byApp ?? classifyError(error);
    // A method that aborts its own request has usually timed it out, and that is a failure.
    const isCallersAbort = isAbortedByArgument(call) || (kind === 'abort' && call.args.some(carriesAbort));
    if (isRefusal(error) || isCallersAbort) return 'ignored';
    const { failureIf } = this.options;
    if (failureIf)
      return this.method.ask('failureIf', () => failureIf.call(call.target, error), true)
        ? 'failure'
        : 'success';
    const cause = decidingCauseOf(error);
    if (isWeavingError(cause) || isRejection(cause, 'BulkheadFullError', 'RateLimitedError'))
      return 'ignored';
    // Even a 408 or a 429 comes from a service that is up.
    if (kind === 'permanent' || (byApp === undefined && isClientError(cause))) return 'success';
    return kind === 'refusal' || byApp === 'abort' ? 'ignored' : 'failure';
  }

  outcomeOfResult(value: unknown, { target }: Call): CallOutcome {
    const { failureOnResult } = this.options;
    if (failureOnResult === undefined) return 'success';
    return this.method.ask('failureOnResult', () => failureOnResult.call(target, value), false)
      ? 'failure'
      : 'success';
  }

  announce(circuit: Circuit, before: CircuitState, call: Call): void {
    if (circuit.kind === before) return;
    this.method.emit(call, { type: EVENT_TYPES[circuit.kind], name: this.breaker.name });
  }

  private reject(call: Call, retryAfter: number | undefined): unknown {
    const { method } = this;
    method.emit(call, { type: 'rejected', by: 'circuitBreaker' });
    return method.reject(call, new CircuitOpenError({ retryAfter, method: method.label }));
  }
}

/** One admitted call. */
class AdmittedCall implements ResultWatcher {
  private readonly cancellation: Cancellation | undefined = currentCancellation();
  private readonly slowAfter: number | undefined;
  private firstItemAt: number | undefined = undefined;
  private isSettled = false;

  constructor(
    private readonly gate: BreakerGate,
    private readonly circuit: Circuit,
    private permit: Permit,
    private readonly call: Call,
  ) {
    const { slowerThan } = gate.options;
    this.slowAfter = slowerThan === undefined ? undefined : monotonicNow() + slowerThan;
  }

  // A stream may never end, so as a probe it has succeeded with its first item.
  emitted(item: unknown): void {
    if (this.firstItemAt !== undefined) return;
    this.firstItemAt = monotonicNow();
    if (this.gate.outcomeOfResult(item, this.call) === 'failure') {
      this.settle('failure');
      this.isSettled = true;
      return;
    }
    if (this.permit.kind !== 'probe') return;
    const before = this.circuit.kind;
    this.settle('success');
    // If that closed the circuit, the rest of the stream is an ordinary call in it.
    if (before !== 'closed' && this.circuit.kind === 'closed')
      this.permit = this.circuit.admit(monotonicNow)!;
  }

  succeeded(value: unknown): void {
    const wasStream =
      this.firstItemAt !== undefined || (value === undefined && isStream(this.call.joinPoint.shape));
    this.settle(wasStream ? 'success' : this.gate.outcomeOfResult(value, this.call));
  }

  failed(error: unknown): void {
    this.settle(this.cancellation?.aborted ? 'ignored' : this.gate.outcomeOf(error, this.call));
  }

  // `firstValueFrom` leaves every stream early, once it has what it wants.
  cancelled(): void {
    this.settle(this.firstItemAt === undefined ? 'ignored' : 'success');
  }

  private settle(outcome: CallOutcome): void {
    if (this.isSettled) return;
    const { circuit, gate } = this;
    const time = monotonicNow();
    const wasSlow = this.slowAfter !== undefined && (this.firstItemAt ?? time) > this.slowAfter;
    const before = circuit.kind;
    circuit.settle(this.permit, outcome === 'success' && wasSlow ? 'failure' : outcome, time);
    gate.announce(circuit, before, this.call);
  }
}
