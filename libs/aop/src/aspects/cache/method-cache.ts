import { Injectable } from '@nestjs/common';
import {
  checkOptions,
  nameSchema,
  optionsObject,
  suggest,
  Weaver,
  WeavingError,
} from '../../toolkit/index.js';
import { CacheRegistry } from './cache-registry.js';
import { newCounters, type CacheStatistics, type Counters } from './statistics.js';
import { CacheLevels } from './store/cache-levels.js';
import { EVERYTHING, nameTag, tagListSchema, userTag } from './tags.js';

const selectionSchema = optionsObject({
  tags: tagListSchema.optional(),
  name: nameSchema.optional(),
}).refine(
  ({ tags, name }) => tags !== undefined || name !== undefined,
  'say what to evict, with tags or name. clear() evicts everything',
);

/** Evicts `@Cache` entries from code, and returns cache statistics. */
@Injectable()
export class MethodCache {
  constructor(
    private readonly levels: CacheLevels,
    private readonly registry: CacheRegistry,
    private readonly weaver: Weaver,
  ) {}

  /**
   * Evicts the entries that have one of `tags`, and those of the cache called `name`, for every tenant, user and trial.
   * They leave this process's memory at once. The promise waits for the shared store, up to its timeout. In a
   * transaction it evicts again after the commit, as `clear` does.
   */
  async invalidate(selection: { tags?: readonly string[]; name?: string }): Promise<void> {
    const { tags = [], name } = checkOptions('MethodCache.invalidate()', selectionSchema, selection ?? {});
    await this.evict([...tags.map(userTag), ...(name === undefined ? [] : [nameTag(name)])]);
  }

  /** Evicts every entry of every `@Cache`. The app's other data in the store stays. */
  async clear(): Promise<void> {
    await this.evict([EVERYTHING]);
  }

  /** The names of the app's caches. */
  names(): string[] {
    // Before `init()`, a method that was never called is not woven yet.
    this.weaver.describe();
    return this.registry.readerNames();
  }

  /** The statistics of one cache, or the totals of all caches. */
  stats(name?: string): CacheStatistics {
    const { names } = this.registry;
    if (name !== undefined && !names.has(name) && !this.names().includes(name)) {
      throw new WeavingError(
        `MethodCache.stats() knows no cache named '${name}'. ${suggest(name, this.names())}`,
      );
    }
    const total = newCounters();
    for (const { counters } of name === undefined ? names.values() : [names.get(name)!]) {
      for (const counter of Object.keys(total) as Array<keyof Counters>) total[counter] += counters[counter];
    }
    const { memory } = this.levels;
    return { ...total, entries: name === undefined ? memory.size : memory.sizeOf(nameTag(name)) };
  }

  // Now, since the write may not be this transaction's. And later, since others load the old rows until the commit.
  private evict(tags: readonly string[]): Promise<void> | undefined {
    const evict = (): Promise<void> | undefined => this.levels.evict(tags);
    const { transactions } = this.levels;
    if (!transactions.isOpen()) return evict();
    return transactions.followWrite(evict, {
      partlyCommitted: evict,
      ended: (committed) => committed && evict(),
    });
  }
}
