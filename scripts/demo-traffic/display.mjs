import { clearScreenDown, moveCursor } from 'node:readline';

const BAR_WIDTH = 24;
const SECONDS_PER_LOG = 10;

function bar(share) {
  const filled = Math.round(Math.min(share, 1) * BAR_WIDTH);
  return `[${'#'.repeat(filled).padEnd(BAR_WIDTH, '.')}]`;
}

function row({ name, state, traffic, users, verdict }) {
  const share = `${traffic}%`.padStart(4);
  return `  ${name.padEnd(9)}${state.padEnd(11)}${share} of traffic ${String(users).padStart(6)} users  ${verdict}`;
}

/** Redraws in place on a terminal. Elsewhere it prints every ten seconds, and when an experiment moves. */
export class Display {
  #lines = 0;
  #shown;

  show({ elapsed, seconds, visitors, orders, failed }, experiments) {
    const lines = [
      `${bar(elapsed / seconds)} ${Math.round(elapsed)} s, ${visitors} visitors, ${orders} orders, ${failed} failed`,
      ...experiments.map(row),
    ];
    const { stdout } = process;
    if (stdout.isTTY) {
      moveCursor(stdout, 0, -this.#lines);
      clearScreenDown(stdout);
      this.#lines = lines.length;
      // A wrapped line would put the next redraw in the wrong place.
      console.log(lines.map((line) => line.slice(0, (stdout.columns || 80) - 1)).join('\n'));
      return;
    }
    const moves = experiments.map(({ state, traffic }) => state + traffic);
    const summary = [Math.floor(elapsed / SECONDS_PER_LOG), ...moves].join();
    if (summary !== this.#shown) console.log(lines.join('\n'));
    this.#shown = summary;
  }
}
