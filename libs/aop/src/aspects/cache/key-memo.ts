const LONGEST_REMEMBERED = 128;

/**
 * Keys that were built before, by their prefix and their one argument. Joining a string and hashing it is half the
 * cost of a hit, and the same string object needs neither. It is emptied when it is full.
 */
export class KeyMemo {
  private readonly byPrefix = new Map<string, Map<unknown, string>>();
  private size = 0;

  constructor(private readonly capacity: number) {}

  under(prefix: string): Map<unknown, string> {
    return this.byPrefix.get(prefix) ?? new Map();
  }

  add(prefix: string, known: Map<unknown, string>, value: unknown, key: string): void {
    if (++this.size > this.capacity) {
      for (const each of this.byPrefix.values()) each.clear();
      this.byPrefix.clear();
      this.size = 1;
    }
    // The argument may be a slice of a large text, and would keep all of that alive. The key ends in a copy.
    known.set(typeof value === 'string' ? key.slice(key.length - value.length) : value, key);
    this.byPrefix.set(prefix, known);
  }
}

/** Whether a `Map` tells this value from every other that has another key. To it, -0 is 0. */
export function isMemorable(value: unknown): boolean {
  return typeof value === 'string'
    ? value.length <= LONGEST_REMEMBERED
    : typeof value === 'number' && !Object.is(value, -0);
}
