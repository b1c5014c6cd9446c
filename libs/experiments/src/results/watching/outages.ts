import type { Ending } from '../../registry/call-recorder.js';
import { Openings } from './openings.js';

const ERRORS_IN_ROW = 8;
/** For how long after an outage an open breaker may be left from it. */
const AFTERMATH = 5 * 60_000;

/** A client error is no sign of an outage. */
export const isFailure = (ending: Ending): boolean => ending === 'error' || ending === 'circuitOpen';

interface ArmState {
  errorsInRow: number;
  outageAt: number;
  isOpen: boolean;
}

/** Each arm has its own breaker, so in an outage that hits them all, chance decides which opens and which closes last. */
export class Outages {
  private readonly arms = new Map<string, ArmState>();
  private readonly openings = new Openings();
  /** False while all is well, which spares a successful call the look-up. */
  private isTroubled = false;

  /** @param getsCalls A trial that gets none sends no probe, so its breaker would seem open for good. */
  constructor(private readonly getsCalls: (key: string) => boolean) {}

  /** Whether no arm is failing, and the control has not lately. */
  get isCalm(): boolean {
    return !this.isTroubled && !this.openings.hasControlFailed;
  }

  note(key: string, ending: Ending, controlKey: string): void {
    const failed = isFailure(ending);
    if (ending === 'cached') return;
    if (key === controlKey) this.openings.noteControl(failed);
    if (!failed && !this.isTroubled) return;
    if (key !== controlKey) this.openings.noteTrial(key, ending);
    let arm = this.arms.get(key);
    if (arm === undefined) this.arms.set(key, (arm = { errorsInRow: 0, outageAt: -Infinity, isOpen: false }));
    arm.errorsInRow = failed ? arm.errorsInRow + 1 : 0;
    arm.isOpen = ending === 'circuitOpen' || (failed && arm.isOpen);
    if (arm.errorsInRow >= ERRORS_IN_ROW) arm.outageAt = performance.now();
    this.isTroubled = failed || this.some(({ errorsInRow }) => errorsInRow > 0);
  }

  /** Whether a breaker is open, and may be left from a recent outage of both the control and a trial. */
  isAftermath(controlKey: string): boolean {
    if (!this.isTroubled || !this.some(({ isOpen }, key) => isOpen && this.getsCalls(key))) return false;
    const since = performance.now() - AFTERMATH;
    if (this.openings.isShared(since, this.getsCalls)) return true;
    const control = this.arms.get(controlKey);
    if (control === undefined || control.outageAt < since) return false;
    return this.some((arm) => arm !== control && arm.outageAt >= since);
  }

  /** The trials whose breaker is open while the control's is not. */
  openTrials(controlKey: string): string[] {
    if (this.arms.get(controlKey)?.isOpen) return [];
    return [...this.arms].filter(([key, { isOpen }]) => isOpen && this.getsCalls(key)).map(([key]) => key);
  }

  private some(holds: (arm: ArmState, key: string) => boolean): boolean {
    for (const [key, arm] of this.arms) if (holds(arm, key)) return true;
    return false;
  }
}
