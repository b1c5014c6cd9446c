const PER_MILLISECOND = 1000;

/** Later than every stamp, and unlike Infinity it survives JSON. */
export const NEVER = Number.MAX_SAFE_INTEGER;

let last = 0;

/** The time in microseconds. It always goes up, so that events within one millisecond keep their order. */
export function stamp(): number {
  return (last = Math.max(last + 1, Date.now() * PER_MILLISECOND));
}

export function timeOf(stamped: number): number {
  return Math.floor(stamped / PER_MILLISECOND);
}
