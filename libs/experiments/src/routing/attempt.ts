import { isRefusal, type Call, type Next } from 'nestjs-weft';
import {
  canWait,
  currentCancellation,
  exceptionStatusOf,
  isAbortedByArgument,
  isRejection,
  isWeavingError,
  shapeOfResult,
  watchResult,
  whenSubscribed,
  type Cancellation,
  type ErrorClassifier,
  type ResultWatcher,
} from 'nestjs-weft/toolkit';
import type { CallRecorder, Ending, RecordedCall, Role } from '../registry/call-recorder.js';
import type { ExperimentRegistry } from '../registry/experiment-registry.js';
import type { LiveExperiment } from '../registry/live-experiment.js';
import type { Implementation } from '../registry/member.js';
import type { OpenCall } from '../registry/open-calls.js';
import { NONE_ABSENT, type Arm, type Arms } from './arms.js';

/** After a refusal or an abort from further out, no other trial may answer instead. */
export function isCallersDoing(error: unknown, cancellation: Cancellation | undefined): boolean {
  return isRefusal(error) || cancellation?.aborted === true;
}

/** Knows `@TimeLimit`, and the reason that `AbortSignal.timeout()` and most libraries give. */
function isTimeout(reason: unknown): boolean {
  return isRejection(reason, 'TimeLimitError') || /TimeoutError$/.test((reason as Error | null)?.name ?? '');
}

export interface AttemptParts {
  readonly registry: ExperimentRegistry;
  readonly experiment: LiveExperiment;
  readonly arms: Arms;
  readonly classifier: ErrorClassifier;
}

/** Runs one arm once, and keeps the books of it. */
export class Attempt implements ResultWatcher, RecordedCall, OpenCall {
  // Declared and assigned by hand: class fields would add a second initialiser to every call.
  declare readonly trial: string;
  declare readonly role: Role | undefined;
  declare readonly identity: string | undefined;
  declare readonly absent: readonly string[];
  declare ticket: number;
  declare slot: number;
  declare openedAt: number;
  declare private readonly parts: AttemptParts;
  declare private readonly arm: Arm;
  declare private readonly call: Call;
  declare private readonly recorder: CallRecorder | undefined;
  declare private readonly cancellation: Cancellation | undefined;
  declare private readonly startedAt: number;
  declare private calls: Implementation['calls'];
  /** `written off`: it was counted before it ended. */
  declare private state: 'running' | 'streaming' | 'written off';

  /** @param role Set where results or guardrails may count this attempt. */
  constructor(
    parts: AttemptParts,
    arm: Arm,
    call: Call,
    role: Role | undefined,
    identity: string | undefined,
  ) {
    const { arms, experiment } = parts;
    const isCounted =
      role !== undefined && (arms.isGuarded || (role === 'entered' && identity !== undefined));
    this.trial = arm.route.trial;
    this.role = role;
    this.identity = identity;
    this.absent = role === 'entered' && arm.implementation === undefined ? arms.absent : NONE_ABSENT;
    this.ticket = this.slot = this.openedAt = -1;
    this.parts = parts;
    this.arm = arm;
    this.call = call.fork(arm.route);
    this.recorder = isCounted ? parts.registry.recorder : undefined;
    this.cancellation = currentCancellation();
    this.state = 'running';
    this.calls = arm.implementation?.calls;
    this.calls?.enter();
    this.recorder?.started(experiment, this);
    this.startedAt = performance.now();
  }

  get circuit(): string {
    return this.parts.arms.circuitOf(this.call);
  }

  run(next: Next): unknown {
    const { call } = this;
    const { arms } = this.parts;
    let result: unknown;
    try {
      result = next(call);
    } catch (error) {
      this.failed(error);
      throw error;
    }
    const shape = shapeOfResult(result, call.joinPoint.shape);
    if (!canWait(shape)) {
      this.succeeded();
      return result;
    }
    const watched = watchResult(shape, result, this);
    if (this.role !== 'entered' || !arms.isGuarded) return watched;
    return whenSubscribed(shape, () => {
      this.state = 'running';
      arms.openCalls.add(this);
      return watched;
    });
  }

  emitted(): void {
    if (this.state !== 'running') return;
    this.state = 'streaming';
    this.noteAnswer();
    this.parts.arms.openCalls.remove(this);
  }

  succeeded(): void {
    if (this.state !== 'streaming') this.noteAnswer();
    if (this.isTimedOut) this.end('error');
    else this.end(this.parts.arms.wasCached(this.call) ? 'cached' : 'success');
  }

  failed(error: unknown): void {
    if (this.isTimedOut && !isRefusal(error)) this.end('error');
    else if (isCallersDoing(error, this.cancellation) || isAbortedByArgument(this.call)) this.end(undefined);
    else this.end(this.endingOf(error));
  }

  cancelled(): void {
    // A caller that left before any answer has not seen the arm work.
    if (this.state === 'streaming' || this.isTimedOut) this.succeeded();
    else this.end(undefined);
  }

  check(isOverdue: boolean): void {
    const { isTimedOut } = this;
    if (!isTimedOut && !isOverdue) return;
    this.count(isTimedOut || this.cancellation?.aborted !== true ? 'error' : undefined);
    this.state = 'written off';
  }

  /** Whether a time limit further out has ended the call, so that its caller got an error. */
  private get isTimedOut(): boolean {
    const { cancellation } = this;
    return cancellation !== undefined && cancellation.aborted && isTimeout(cancellation.reason);
  }

  private noteAnswer(): void {
    const { arms } = this.parts;
    if (this.openedAt !== -1 && !arms.wasCached(this.call)) arms.openCalls.answered(this, performance.now());
  }

  private endingOf(error: unknown): Ending {
    if (isRejection(error, 'CircuitOpenError')) return 'circuitOpen';
    const { classifier, experiment, arms } = this.parts;
    const kind = classifier.classify(error);
    // An abort that did not come from the caller is the arm's own time limit.
    if ((kind !== 'permanent' && kind !== 'refusal') || isWeavingError(error)) return 'error';
    // The classifier goes by the cause of a 500, but the client gets the 500.
    if ((exceptionStatusOf(error) ?? 0) >= 500) return 'error';
    if (!arms.isGuarded) return 'clientError';
    const isByApp = classifier.classifyByApp(error) !== undefined;
    if (this.trial === experiment.controlKey) experiment.controlAnswers.note(error, isByApp);
    else if (!isByApp && !experiment.controlAnswers.expects(error)) return 'error';
    return 'clientError';
  }

  private end(ending: Ending | undefined): void {
    this.calls?.leave();
    // An Observable ends once for each subscription, but entered only once.
    this.calls = undefined;
    if (this.state !== 'written off') this.count(ending);
  }

  private count(ending: Ending | undefined): void {
    const { parts, startedAt } = this;
    if (this.slot !== -1) parts.arms.openCalls.remove(this);
    const now = performance.now();
    if (ending !== undefined) this.arm.stats.record(ending, startedAt, now);
    this.recorder?.ended(parts.experiment, this, ending, now - startedAt);
  }
}
