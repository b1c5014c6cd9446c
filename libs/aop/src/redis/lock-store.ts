import { Injectable } from '@nestjs/common';
import type { LockReply, LockStore } from '../aspects/lock/lock-store.js';
import { Locks } from '../aspects/lock/locks.js';
import { NoPointcuts } from '../weaving/pointcuts.js';
import { ACQUIRE, RELEASE_LOCK, RENEW_LOCK } from './lock-scripts.js';
import { RedisConnection, type RedisScript } from './redis-connection.js';
import { WakeChannel } from './wake-channel.js';

// A change to what the scripts store needs another number here.
const FORMAT = 1;

// A client with `stringNumbers` gives text.
const isYes = (reply: unknown): boolean => Number(reply) === 1;

/** Makes every `@Lock` of the app exclude the other processes too. */
@Injectable()
@NoPointcuts()
export class RedisLockStore implements LockStore {
  readonly keepsOrder = true;
  private readonly turns: WakeChannel;
  /** After a failover, the new primary may have neither the latest token nor a clock that has passed it. */
  private highestToken = 0;

  constructor(
    private readonly connection: RedisConnection,
    locks: Locks,
  ) {
    this.turns = new WakeChannel(connection, 'locks');
    locks.stores.offer(this);
    connection.lastUsers.push(() => locks.stores.openedFor(this)?.close());
  }

  acquire(key: string, owner: string, lease: number): Promise<LockReply> {
    const args = [owner, this.turns.name, Math.ceil(lease), this.highestToken];
    return this.run(ACQUIRE, key, args).then((reply) => this.readReply(Number(reply)));
  }

  renew(key: string, owner: string, lease: number): Promise<boolean> {
    return this.run(RENEW_LOCK, key, [owner, Math.ceil(lease)]).then(isYes);
  }

  release(key: string, owner: string): Promise<boolean> {
    return this.run(RELEASE_LOCK, key, [owner, this.turns.name]).then(isYes);
  }

  onTurn(listener: (owner: string) => void): void {
    this.turns.listeners.push(listener);
  }

  onRecovery(listener: () => void): void {
    this.connection.recovered.subscribe(listener);
  }

  private readReply(reply: number): LockReply {
    if (reply <= 0) return { retryIn: this.turns.pause(-reply) };
    this.highestToken = Math.max(this.highestToken, reply);
    return { token: reply };
  }

  private run(script: RedisScript, key: string, args: Array<string | number>): Promise<unknown> {
    const { connection } = this;
    return connection.evaluatePatiently(script, [`${connection.prefix}:lock:${FORMAT}:${key}`], args);
  }
}
