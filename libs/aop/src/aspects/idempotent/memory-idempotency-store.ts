import { monotonicNow } from '../../toolkit/index.js';
import type { ClaimReply, IdempotencyRecord, IdempotencyStore } from './idempotency-store.js';

export const DEFAULT_BOUNDS = { maxKeys: 100_000, maxBytes: 64 * 2 ** 20 };

/** What a key takes beside its result. */
const ENTRY_BYTES = 500;

interface Entry<Result> {
  readonly key: string;
  readonly owner: string;
  readonly fingerprint: string;
  /** `undefined` for a claim. */
  readonly result: Result | undefined;
  until: number;
  next: Entry<Result> | undefined;
}

/** Idempotency keys in the memory of one process. When it is full, it throws for new keys instead of evicting old ones. */
export class MemoryIdempotencyStore<
  Result extends string | { readonly bytes: number } = string,
> implements IdempotencyStore<Result> {
  private readonly entries = new Map<string, Entry<Result>>();
  /** For each `ttl`, its results in the order in which they expire. */
  private readonly expiring = new Map<number, { first: Entry<Result>; last: Entry<Result> }>();
  private readonly listeners: Array<(key: string) => void> = [];
  private readonly bounds: { maxKeys: number; maxBytes: number };
  private bytes = 0;

  /** @param bounds Default: 100,000 keys and 64 MiB. The results of running calls may exceed `maxBytes`. */
  constructor(bounds: { maxKeys?: number; maxBytes?: number } = {}) {
    const { maxKeys = DEFAULT_BOUNDS.maxKeys, maxBytes = DEFAULT_BOUNDS.maxBytes } = bounds;
    this.bounds = { maxKeys, maxBytes };
  }

  /** Its current size. `share` is the used fraction of the limit that is closest, so 1 means full. */
  usage(): { keys: number; bytes: number; share: number } {
    this.dropExpired(monotonicNow());
    const { entries, bytes, bounds } = this;
    return {
      keys: entries.size,
      bytes,
      share: Math.max(entries.size / bounds.maxKeys, bytes / bounds.maxBytes),
    };
  }

  /** See {@link IdempotencyStore.claim}. */
  claim(key: string, owner: string, fingerprint: string, lease: number): ClaimReply<Result> {
    const now = monotonicNow();
    const entry = this.find(key, now);
    if (entry?.result !== undefined)
      return { state: 'done', fingerprint: entry.fingerprint, result: entry.result };
    if (entry !== undefined && entry.owner !== owner)
      return { state: 'running', fingerprint: entry.fingerprint, retryIn: entry.until - now };
    if (entry === undefined) this.checkRoom();
    this.put({ key, owner, fingerprint, result: undefined, until: now + lease, next: undefined }, entry);
    return { state: 'claimed' };
  }

  /** See {@link IdempotencyStore.renew}. */
  renew(key: string, owner: string, lease: number): boolean {
    const now = monotonicNow();
    const entry = this.find(key, now);
    if (entry?.owner !== owner || entry.result !== undefined) return false;
    entry.until = now + lease;
    return true;
  }

  /** See {@link IdempotencyStore.complete}. */
  complete(
    key: string,
    owner: string,
    { fingerprint, result }: IdempotencyRecord<Result>,
    ttl: number,
  ): boolean {
    const now = monotonicNow();
    const claim = this.find(key, now);
    if (claim !== undefined && (claim.owner !== owner || claim.result !== undefined))
      return claim.owner === owner;
    const entry: Entry<Result> = { key, owner, fingerprint, result, until: now + ttl, next: undefined };
    this.put(entry, claim);
    const list = this.expiring.get(ttl);
    if (list === undefined) this.expiring.set(ttl, { first: entry, last: entry });
    else list.last = list.last.next = entry;
    for (const listener of this.listeners) listener(key);
    return true;
  }

  /** See {@link IdempotencyStore.release}. */
  release(key: string, owner: string): boolean {
    const entry = this.find(key, monotonicNow());
    if (entry?.owner !== owner || entry.result !== undefined) return false;
    this.remove(entry);
    for (const listener of this.listeners) listener(key);
    return true;
  }

  /** See {@link IdempotencyStore.onEnd}. */
  onEnd(listener: (key: string) => void): void {
    this.listeners.push(listener);
  }

  private find(key: string, now: number): Entry<Result> | undefined {
    this.dropExpired(now);
    const entry = this.entries.get(key);
    if (entry === undefined || entry.until > now) return entry;
    this.remove(entry);
    return undefined;
  }

  private dropExpired(now: number): void {
    for (const [ttl, list] of this.expiring) {
      let entry: Entry<Result> | undefined = list.first;
      for (; entry !== undefined && entry.until <= now; entry = entry.next) this.remove(entry);
      if (entry === undefined) this.expiring.delete(ttl);
      else list.first = entry;
    }
  }

  private checkRoom(): void {
    const { maxKeys, maxBytes } = this.bounds;
    const bound = this.entries.size >= maxKeys ? 'maxKeys' : this.bytes >= maxBytes ? 'maxBytes' : undefined;
    if (bound === undefined) return;
    throw new Error(
      `Memory is full, with ${this.entries.size} keys in ${this.bytes} bytes. Raise idempotency.${bound} in ` +
        "AopModule's options, shorten the ttl, or import AopRedisModule.",
    );
  }

  private put(entry: Entry<Result>, replaced: Entry<Result> | undefined): void {
    this.entries.set(entry.key, entry);
    this.bytes += bytesOf(entry) - (replaced === undefined ? 0 : bytesOf(replaced));
  }

  private remove(entry: Entry<Result>): void {
    this.entries.delete(entry.key);
    this.bytes -= bytesOf(entry);
  }
}

function bytesOf({ result = '' }: Entry<string | { readonly bytes: number }>): number {
  return ENTRY_BYTES + (typeof result === 'string' ? result.length : result.bytes);
}
