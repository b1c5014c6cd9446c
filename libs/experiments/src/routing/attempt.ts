import { currentCancellation, isRefusal, type Call, type Cancellation, type EndHooks } from 'nestjs-weft';
import type { CallRecorder } from '../registry/experiment-registry.js';
import type { LiveExperiment } from '../registry/live-experiment.js';
import type { AttemptOutcome } from '../registry/trial-stats.js';
import type { Arm } from './arms.js';

/** A refusal or the caller's own abort says nothing about a trial, and no other trial may answer instead. */
export function isCallersDoing(error: unknown, cancellation: Cancellation | undefined): boolean {
  return isRefusal(error) || cancellation?.aborted === true;
}

function outcomeOf(error: unknown): AttemptOutcome {
  const status = (error as { getStatus?(): number } | undefined)?.getStatus?.();
  return status !== undefined && status >= 400 && status < 500 ? 'clientError' : 'error';
}

/** Keeps the books of one run of one arm. */
export class Attempt implements EndHooks {
  private readonly startedAt = performance.now();
  private readonly cancellation = currentCancellation();

  /** @param recorder Given where this attempt counts towards `identity`'s results. */
  constructor(
    private readonly experiment: LiveExperiment,
    private readonly arm: Arm,
    private readonly recorder: CallRecorder | undefined,
    private readonly identity: string | undefined,
  ) {
    arm.implementation?.calls?.enter();
    recorder?.exposed(experiment, arm.route.trial, identity!);
  }

  returned(): void {
    this.end('success');
  }

  threw(_: Call, error: unknown): void {
    this.end(isCallersDoing(error, this.cancellation) ? undefined : outcomeOf(error));
  }

  private end(outcome: AttemptOutcome | undefined): void {
    const { experiment, arm, startedAt } = this;
    arm.implementation?.calls?.leave();
    if (outcome === undefined) return;
    const now = performance.now();
    experiment.statsOf(arm.route.trial).record(outcome, startedAt, now);
    this.recorder?.ended(experiment, arm.route.trial, this.identity!, outcome !== 'success', now - startedAt);
  }
}
