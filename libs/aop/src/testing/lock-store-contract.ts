import assert from 'node:assert/strict';
import type { LockStore } from '../aspects/lock/lock-store.js';
import {
  casesOf,
  hears,
  LONG,
  outlastShort,
  SHORT,
  sleep,
  type StoreCheck,
  type StoreContractCase,
} from './store-contract.js';

async function take(store: LockStore, key: string, owner: string, lease = LONG): Promise<number> {
  const { token } = await store.acquire(key, owner, lease);
  assert.ok(token !== undefined, `${owner} did not get the lock`);
  assert.ok(Number.isSafeInteger(token) && token > 0, `the token ${token} is no positive whole number`);
  return token;
}

async function queue(store: LockStore, key: string, owner: string, lease = LONG): Promise<void> {
  const reply = await store.acquire(key, owner, lease);
  assert.ok(reply.token === undefined, `${owner} got the lock out of turn`);
  assert.ok(reply.retryIn >= 0 && reply.retryIn < lease, `retryIn ${reply.retryIn} is not within the lease`);
}

const CHECKS: Record<string, StoreCheck<LockStore>> = {
  'gives a lock to one of many that race for it': async (store, key) => {
    const racing = Array.from({ length: 20 }, async (_, owner) => store.acquire(key, `o${owner}`, LONG));
    assert.equal((await Promise.all(racing)).filter(({ token }) => token !== undefined).length, 1);
  },

  'keeps keys apart, also by case and by a trailing space': async (store, key) => {
    for (const each of [key, key.toUpperCase(), `${key} `]) await take(store, each, `for ${each}!`);
  },

  'gives the holder the same token again, and each later holder a higher one': async (store, key) => {
    let last = 0;
    for (const owner of ['a', 'b', 'c']) {
      const token = await take(store, key, owner);
      assert.ok(token > last, `the token ${token} came after ${last}`);
      assert.equal(await take(store, key, owner), (last = token));
      assert.equal(await store.release(key, owner), true);
    }
  },

  'lets only the holder renew or release': async (store, key) => {
    await take(store, key, 'a');
    assert.deepEqual([await store.renew(key, 'b', LONG), await store.release(key, 'b')], [false, false]);
    await queue(store, key, 'b');
    assert.equal(await store.renew(key, 'b', LONG), false);
    assert.deepEqual([await store.renew(key, 'a', LONG), await store.release(key, 'a')], [true, true]);
    assert.deepEqual([await store.renew(key, 'a', LONG), await store.release(key, 'a')], [false, false]);
  },

  'serves waiters in the order in which they first asked': async (store, key) => {
    await take(store, key, 'a');
    for (const owner of ['c', 'b', 'c']) await queue(store, key, owner);
    await store.release(key, 'a');
    for (const owner of ['d', 'b']) await queue(store, key, owner);
    for (const owner of ['c', 'b', 'd']) {
      await take(store, key, owner);
      await store.release(key, owner);
    }
  },

  'passes over a waiter that has left, or has stopped asking': async (store, key) => {
    await take(store, key, 'a');
    await queue(store, key, 'leaves');
    await queue(store, key, 'dies', SHORT);
    await queue(store, key, 'b');
    assert.equal(await store.release(key, 'leaves'), false);
    await outlastShort();
    await store.release(key, 'a');
    await take(store, key, 'b');
  },

  'ends a lease by itself, and its owner cannot touch the next': async (store, key) => {
    const old = await take(store, key, 'a', SHORT);
    await outlastShort();
    assert.equal(await store.renew(key, 'a', LONG), false);
    assert.ok((await take(store, key, 'b')) > old, 'the token did not grow');
    assert.equal(await store.release(key, 'a'), false);
    await queue(store, key, 'c');
  },

  'counts a lease from its renewal': async (store, key) => {
    await take(store, key, 'a');
    assert.equal(await store.renew(key, 'a', SHORT), true);
    await outlastShort();
    await take(store, key, 'b', SHORT * 8);
    assert.equal(await store.renew(key, 'b', LONG), true);
    await sleep(SHORT * 9);
    await queue(store, key, 'c');
  },

  'tells the next waiter of its turn, if it has onTurn': async (store, key) => {
    if (store.onTurn === undefined) return;
    const heard: string[] = [];
    store.onTurn((owner) => heard.push(owner));
    await take(store, key, 'a');
    await queue(store, key, 'next');
    // A store may begin to listen only once somebody waits.
    await sleep(SHORT * 3);
    await store.release(key, 'a');
    assert.ok(await hears(heard, 'next'), 'the waiter was not told');
  },
};

/** The tests that a `LockStore` must pass, for any test runner. Each test calls `store`. */
export function lockStoreContract(store: () => LockStore | Promise<LockStore>): StoreContractCase[] {
  return casesOf(CHECKS, store);
}
