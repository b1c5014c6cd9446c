/** What one cache, or all of them, did in this process since it started. */
export interface CacheStatistics {
  /** Calls that got a cached result, including `staleHits`, `storeHits` and `joined`. */
  hits: number;
  /** Hits on an entry past its `ttl`. */
  staleHits: number;
  /** Hits from the shared store. */
  storeHits: number;
  /** Hits that waited for another call's load and shared its result. */
  joined: number;
  /** Calls that ran the method to fill an entry. */
  misses: number;
  /** Calls that ran without the cache: for example because of `when`, an unusable key or an open transaction. */
  bypassed: number;
  /** Entries in memory now. An expired entry counts until it is evicted or looked up. */
  entries: number;
}

export type Counters = Omit<CacheStatistics, 'entries'>;

export function newCounters(): Counters {
  return { hits: 0, staleHits: 0, storeHits: 0, joined: 0, misses: 0, bypassed: 0 };
}
