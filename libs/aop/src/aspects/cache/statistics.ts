/** What one cache, or all of them, did in this process since it started. */
export interface CacheStatistics {
  /** Calls that the cache answered. The next three are among them. */
  hits: number;
  /** Answered with an entry past its `ttl`. */
  staleHits: number;
  /** Answered from the shared store. */
  storeHits: number;
  /** Answered by another call's load. */
  joined: number;
  /** Calls that ran the method to fill an entry. */
  misses: number;
  /** Calls that went past the cache, because of `when` or for want of a key. */
  bypassed: number;
  /** Entries in memory now. Expired ones count until they are displaced or asked for. */
  entries: number;
}

export type Counters = Omit<CacheStatistics, 'entries'>;

export function newCounters(): Counters {
  return { hits: 0, staleHits: 0, storeHits: 0, joined: 0, misses: 0, bypassed: 0 };
}
