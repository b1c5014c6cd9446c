const MOST_EXAMPLES = 5;

/** What a run did, and what went wrong in it. */
export class Journal {
  start = performance.now();
  counts = new Map();
  violations = new Map();
  #isClosed = false;

  get seconds() {
    return (performance.now() - this.start) / 1000;
  }

  get violationCount() {
    return [...this.violations.values()].reduce((sum, count) => sum + count, 0);
  }

  count(what) {
    this.counts.set(what, (this.counts.get(what) ?? 0) + 1);
  }

  say(text) {
    console.log(`${this.seconds.toFixed(0).padStart(4)} s  ${text}`);
  }

  /** What fails while an interrupted run is taken down says nothing. */
  close() {
    this.#isClosed = true;
  }

  report(where, violations) {
    if (this.#isClosed) return;
    for (const { kind, detail, evidence } of violations) {
      const count = (this.violations.get(kind) ?? 0) + 1;
      this.violations.set(kind, count);
      if (count > MOST_EXAMPLES) continue;
      this.say(`VIOLATION, ${kind}: ${where}: ${detail.slice(0, 600)}`);
      if (evidence) console.log(evidence);
    }
  }
}
