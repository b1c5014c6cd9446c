import type { Eventually, LeaseStore } from '../../toolkit/index.js';

/** The lock's fencing token, or else the milliseconds until the waiting call must ask again. */
export type LockReply = { readonly token: number } | { readonly token?: undefined; readonly retryIn: number };

/** Stores the locks of `@Lock`. Test your own with `lockStoreContract` from `nestjs-weft/testing`. */
export interface LockStore extends LeaseStore {
  /**
   * Gives `owner` the lock for `lease` milliseconds, if it is free and nobody has waited longer. Its token is an
   * integer higher than every earlier token for that key. An owner that already has the lock gets the same token again.
   *
   * Otherwise `owner` joins the queue, or keeps its place. If it does not ask again after `retryIn`, it loses its
   * place, after `lease` at the latest.
   */
  acquire(key: string, owner: string, lease: number): Eventually<LockReply>;
  /** Calls `listener` when it is a waiting call's turn, in any process. It may miss some: waiting calls also poll. */
  onTurn?(listener: (owner: string) => void): void;
}

export const LOCK_STORE_METHODS = ['acquire', 'renew', 'release'];
