import { EVERYTHING } from '../tags.js';

const MOST_TAGS = 10_000;

/** Evictions that have yet to reach a server. Too many of them become one eviction of everything. */
export class TagBacklog {
  private tags = new Set<string>();

  get size(): number {
    return this.tags.size;
  }

  has(tag: string): boolean {
    return this.tags.has(tag);
  }

  add(tags: readonly string[]): void {
    for (const tag of tags) this.tags.add(tag);
    if (this.tags.size > MOST_TAGS || this.tags.has(EVERYTHING)) this.tags = new Set([EVERYTHING]);
  }

  /** Removes some tags, and gives them. */
  take(most = Infinity): string[] {
    const taken = [...this.tags].slice(0, most);
    for (const tag of taken) this.tags.delete(tag);
    return taken;
  }
}
