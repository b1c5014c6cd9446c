import type { Eventually, LeaseStore } from '../../toolkit/index.js';

/** The stored record of a successful call. */
export interface IdempotencyRecord<Result = string> {
  /** One or two hashes of its arguments. A store must keep it unchanged. */
  readonly fingerprint: string;
  /** Its result, in a versioned format. A store must keep it unchanged. */
  readonly result: Result;
}

/** `claimed`: this owner now has the key. `running`: another owner's call is running. `done`: a call has succeeded. */
export type ClaimReply<Result = string> =
  | { readonly state: 'claimed' }
  | { readonly state: 'running'; readonly fingerprint: string; readonly retryIn: number }
  | ({ readonly state: 'done' } & IdempotencyRecord<Result>);

/** Stores the keys of `@Idempotent`. Test your own with `idempotencyStoreContract` from `nestjs-weft/testing`. */
export interface IdempotencyStore<Result = string> extends LeaseStore {
  /**
   * Claims a free key for `owner`, for `lease` milliseconds. An owner that already has the claim gets it again.
   * `retryIn` is the milliseconds until a duplicate call should ask again: no later than the claim's expiry.
   */
  claim(key: string, owner: string, fingerprint: string, lease: number): Eventually<ClaimReply<Result>>;
  /**
   * Stores `record` for `ttl` milliseconds, if `owner` has the key or it is free. `renew` and `release` then no longer
   * affect it. Returns `false` if another owner has the key, or has completed it.
   */
  complete(key: string, owner: string, record: IdempotencyRecord<Result>, ttl: number): Eventually<boolean>;
  /** Calls `listener` when a claim that a duplicate call waits for ends, in any process. It may miss some. */
  onEnd?(listener: (key: string) => void): void;
}

export const IDEMPOTENCY_STORE_METHODS = ['claim', 'renew', 'complete', 'release'];
