const SLICES = 20;

/** Counts events, and how many of them are marked, in a sliding time window that moves in 20 steps. */
export class RollingCounts {
  total = 0;
  marked = 0;
  /** Triples of a slice's number, its total and its marked count, oldest first. Empty slices take no room. */
  private slices: number[] = [];

  constructor(private readonly duration: number) {}

  /** Counts one event. `time` is a reading of `monotonicNow()`. */
  add(marked: boolean, time: number): void {
    const slice = this.moveTo(time);
    if (this.slices.length === 0) this.slices = [slice, 0, 0];
    else if (this.slices[this.slices.length - 3] !== slice) this.slices.push(slice, 0, 0);
    const { slices } = this;
    this.total++;
    slices[slices.length - 2]!++;
    if (!marked) return;
    this.marked++;
    slices[slices.length - 1]!++;
  }

  /** Drops the counts that have left the window, and returns the number of the current step. */
  moveTo(time: number): number {
    const slice = Math.floor((time * SLICES) / this.duration);
    const { slices } = this;
    while (slices.length > 0 && slices[0]! <= slice - SLICES) {
      this.total -= slices[1]!;
      this.marked -= slices[2]!;
      slices.splice(0, 3);
    }
    return slice;
  }
}
