import type { Ending } from '../../registry/call-recorder.js';

/** A bit for each of the control's latest 16 calls. */
const HISTORY = 0xffff;
const FEWEST_RECENT_FAILURES = 3;

/** A trial's errors in a row, and how the control did from its last call before them to its first after them. */
interface ErrorRun {
  /** Whether it began with the probe of a breaker that was open already. */
  readonly isProbe: boolean;
  controlCalls: number;
  controlFailures: number;
  hasControlCallAfter: boolean;
  /** Of those, the calls between the trial's first error and its latest. */
  between?: { readonly calls: number; readonly failures: number };
  readonly failuresBefore: number;
  openedAt?: number;
  wasControlFailing?: boolean;
}

function countBits(bits: number): number {
  return bits === 0 ? 0 : (bits & 1) + countBits(bits >>> 1);
}

function isSharedRun({ wasControlFailing, controlCalls, controlFailures, between }: ErrorRun): boolean {
  if (wasControlFailing || 2 * controlFailures >= controlCalls) return true;
  // An outage of a few calls may reach the control only once, and be over by its next call.
  return between !== undefined && between.failures > 0 && 2 * between.failures >= between.calls;
}

/**
 * Tells whether the control failed too when a trial's breaker opened. An open breaker turns a handful of errors into
 * thousands, so an outage too brief to open the control's would otherwise look like a broken trial.
 */
export class Openings {
  private history = 0;
  private readonly runs = new Map<string, ErrorRun>();

  get hasControlFailed(): boolean {
    return this.history !== 0;
  }

  noteControl(failed: boolean): void {
    this.history = ((this.history << 1) | Number(failed)) & HISTORY;
    if (this.runs.size === 0) return;
    for (const run of this.runs.values()) {
      if (run.openedAt !== undefined && run.hasControlCallAfter) continue;
      run.controlCalls++;
      run.controlFailures += Number(failed);
      run.hasControlCallAfter = true;
    }
  }

  noteTrial(key: string, ending: Ending): void {
    const run = this.runs.get(key);
    if (ending === 'circuitOpen') {
      if (run === undefined || run.openedAt !== undefined) return;
      run.openedAt = performance.now();
      // Not for a probe, or a control that often fails would cover a broken trial for good.
      run.wasControlFailing = !run.isProbe && countBits(this.history) >= FEWEST_RECENT_FAILURES;
    } else if (ending !== 'error') this.runs.delete(key);
    else if (run !== undefined && run.openedAt === undefined) {
      run.hasControlCallAfter = false;
      run.between = { calls: run.controlCalls - 1, failures: run.controlFailures - run.failuresBefore };
    } else {
      const isProbe = run !== undefined;
      this.runs.set(key, {
        isProbe,
        controlCalls: 1,
        controlFailures: this.history & 1,
        failuresBefore: this.history & 1,
        hasControlCallAfter: false,
      });
    }
  }

  /** Whether a trial's breaker has been open since failures after `since` that the control had too. */
  isShared(since: number, getsCalls: (key: string) => boolean): boolean {
    for (const [key, run] of this.runs)
      if ((run.openedAt ?? -Infinity) >= since && isSharedRun(run) && getsCalls(key)) return true;
    return false;
  }
}
