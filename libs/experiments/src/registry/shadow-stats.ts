const KEPT_SAMPLES = 20;

/** A call on which a shadowed trial differed from the control. Every value is redacted and limited in size. */
export interface ShadowMismatch {
  at: string;
  method: string;
  args: unknown;
  /** What each side delivered, as `{ value }` or `{ error }`. */
  control: unknown;
  trial: unknown;
}

/** How one trial has compared with the control on this node. */
export interface ShadowReport {
  trial: string;
  matches: number;
  /** Errors and timeouts of the trial count as mismatches too, unless the control failed in the same way. */
  mismatches: number;
  errors: number;
  timeouts: number;
  /** Calls not compared: over the `concurrency` limit, with arguments that cannot be copied, or cancelled early. */
  skipped: number;
  /** Means over the compared calls, in milliseconds. */
  durations: { control: number; trial: number };
  /** The last 20 mismatches. */
  samples: ShadowMismatch[];
}

export class ShadowStats {
  /** Trials that are running now, in all members. */
  running = 0;
  private readonly byTrial = new Map<string, ShadowReport>();

  of(trial: string): ShadowReport {
    let report = this.byTrial.get(trial);
    if (report === undefined) {
      const counts = { matches: 0, mismatches: 0, errors: 0, timeouts: 0, skipped: 0 };
      this.byTrial.set(
        trial,
        (report = { trial, ...counts, durations: { control: 0, trial: 0 }, samples: [] }),
      );
    }
    return report;
  }

  compared(trial: string, durations: ShadowReport['durations'], mismatch: ShadowMismatch | undefined): void {
    const report = this.of(trial);
    if (mismatch === undefined) report.matches++;
    else {
      report.mismatches++;
      report.samples = [...report.samples, mismatch].slice(-KEPT_SAMPLES);
    }
    for (const side of ['control', 'trial'] as const) {
      report.durations[side] +=
        (durations[side] - report.durations[side]) / (report.matches + report.mismatches);
    }
  }

  reports(): ShadowReport[] {
    return [...this.byTrial.values()].map((report) => ({ ...report, durations: { ...report.durations } }));
  }

  keepOnly(keys: readonly string[]): void {
    for (const key of this.byTrial.keys()) if (!keys.includes(key)) this.byTrial.delete(key);
  }
}
