import { monotonicNow } from '../../toolkit/index.js';
import type { LockReply, LockStore } from './lock-store.js';

export const DEFAULT_MAX_CALLS = 100_000;

interface Entry {
  owner: string | undefined;
  token: number;
  until: number;
  /** Each waiter, with the time at which it loses its place. */
  queue: Map<string, number> | undefined;
}

/** Locks in the memory of one process. When it is full, it throws instead of evicting a lock. */
export class MemoryLockStore implements LockStore {
  /** How many calls hold a lock or wait for one. */
  calls = 0;
  private readonly entries = new Map<string, Entry>();
  private readonly listeners: Array<(owner: string) => void> = [];
  private lastToken = 0;

  /** @param maxCalls The maximum number of calls that hold a lock or wait for one. */
  constructor(readonly maxCalls = DEFAULT_MAX_CALLS) {}

  /** See {@link LockStore.acquire}. */
  acquire(key: string, owner: string, lease: number): LockReply {
    const now = monotonicNow();
    const entry = this.find(key, now);
    if (entry === undefined) {
      this.admit();
      const created: Entry = { owner, token: this.nextToken(now), until: now + lease, queue: undefined };
      this.entries.set(key, created);
      return { token: created.token };
    }
    if (entry.owner === undefined && firstOf(entry) === owner) {
      entry.queue!.delete(owner);
      entry.owner = owner;
      entry.token = this.nextToken(now);
    }
    if (entry.owner === owner) {
      entry.until = now + lease;
      return { token: entry.token };
    }
    if (entry.queue?.has(owner) !== true) this.admit();
    (entry.queue ??= new Map()).set(owner, now + lease);
    return { retryIn: Math.min(lease / 3, entry.owner === undefined ? Infinity : entry.until - now) };
  }

  /** See {@link LockStore.renew}. */
  renew(key: string, owner: string, lease: number): boolean {
    const now = monotonicNow();
    const entry = this.find(key, now);
    if (entry?.owner !== owner) return false;
    entry.until = now + lease;
    return true;
  }

  /** See {@link LockStore.release}. */
  release(key: string, owner: string): boolean {
    const entry = this.entries.get(key);
    if (entry === undefined) return false;
    const isHolder = entry.owner === owner;
    const wasHeld = isHolder && (entry.until === Infinity || entry.until > monotonicNow());
    if (isHolder) entry.owner = undefined;
    if (isHolder || entry.queue?.delete(owner)) this.calls--;
    if (entry.owner !== undefined) return false;
    const next = firstOf(entry);
    if (next === undefined) this.entries.delete(key);
    else for (const listener of this.listeners) listener(next);
    return wasHeld;
  }

  /** See {@link LockStore.onTurn}. */
  onTurn(listener: (owner: string) => void): void {
    this.listeners.push(listener);
  }

  /** The entry without what has expired, unless that leaves nothing. */
  private find(key: string, now: number): Entry | undefined {
    const entry = this.entries.get(key);
    if (entry === undefined) return undefined;
    if (entry.owner !== undefined && entry.until <= now) {
      entry.owner = undefined;
      this.calls--;
    }
    if (entry.owner !== undefined) return entry;
    for (const [waiter, until] of entry.queue ?? []) {
      if (until > now) return entry;
      entry.queue!.delete(waiter);
      this.calls--;
    }
    this.entries.delete(key);
    return undefined;
  }

  private admit(): void {
    if (this.calls >= this.maxCalls) {
      throw new Error(
        `${this.maxCalls} calls hold a lock in memory or wait for one. Raise locks.maxCalls in AopModule's options.`,
      );
    }
    this.calls++;
  }

  // From the clock, so that tokens also grow over a restart.
  private nextToken(now: number): number {
    return (this.lastToken = Math.max(this.lastToken + 1, Math.floor(now * 1000)));
  }
}

function firstOf({ queue }: Entry): string | undefined {
  return queue?.keys().next().value;
}
