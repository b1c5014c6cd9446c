import assert from 'node:assert/strict';
import type { IdempotencyStore } from '../aspects/idempotent/idempotency-store.js';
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

const RECORD = { fingerprint: 'first', result: 'weft1.AbC+/=' };

async function claim(store: IdempotencyStore, key: string, owner: string, lease = LONG): Promise<void> {
  assert.equal((await store.claim(key, owner, 'first', lease)).state, 'claimed');
}

async function expectRunning(store: IdempotencyStore, key: string): Promise<void> {
  const reply = await store.claim(key, 'duplicate', 'second', LONG);
  assert.ok(reply.state === 'running', `the key is ${reply.state}`);
  assert.equal(reply.fingerprint, 'first');
  assert.ok(reply.retryIn >= 0 && reply.retryIn <= LONG, `retryIn ${reply.retryIn} is not within the lease`);
}

async function expectDone(store: IdempotencyStore, key: string, record = RECORD): Promise<void> {
  const reply = await store.claim(key, 'a', 'second', LONG);
  assert.ok(reply.state === 'done', `the key is ${reply.state}`);
  assert.equal(reply.fingerprint, record.fingerprint);
  assert.ok(reply.result === record.result, 'the result has changed');
}

const CHECKS: Record<string, StoreCheck<IdempotencyStore>> = {
  'gives a key to one of many that race for it': async (store, key) => {
    const racing = Array.from({ length: 20 }, async (_, owner) =>
      store.claim(key, `o${owner}`, 'first', LONG),
    );
    assert.equal((await Promise.all(racing)).filter(({ state }) => state === 'claimed').length, 1);
  },

  'keeps keys apart, also by case': async (store, key) => {
    for (const each of [key, key.toUpperCase(), `${key}x`]) await claim(store, each, `for ${each}!`);
  },

  'shows a duplicate the running call, and gives its owner the claim again': async (store, key) => {
    await claim(store, key, 'a');
    await expectRunning(store, key);
    await claim(store, key, 'a');
  },

  'gives back a large result as it was': async (store, key) => {
    const record = { ...RECORD, result: RECORD.result.repeat(120_000) };
    await claim(store, key, 'a');
    assert.equal(await store.complete(key, 'a', record, LONG), true);
    await expectDone(store, key, record);
  },

  'lets only the owner renew, complete or release a claim': async (store, key) => {
    await claim(store, key, 'a');
    assert.deepEqual([await store.renew(key, 'b', LONG), await store.release(key, 'b')], [false, false]);
    assert.equal(await store.complete(key, 'b', RECORD, LONG), false);
    await expectRunning(store, key);
    assert.deepEqual([await store.renew(key, 'a', LONG), await store.release(key, 'a')], [true, true]);
    await claim(store, key, 'b');
  },

  'keeps a result whatever comes after it, and accepts a repeated write': async (store, key) => {
    await claim(store, key, 'a');
    await store.complete(key, 'a', RECORD, LONG);
    assert.equal(await store.complete(key, 'a', RECORD, LONG), true);
    assert.equal(await store.complete(key, 'b', { ...RECORD, result: 'other' }, LONG), false);
    assert.deepEqual([await store.renew(key, 'a', SHORT), await store.release(key, 'a')], [false, false]);
    await outlastShort();
    await expectDone(store, key);
  },

  'ends a claim with its lease, and its owner cannot touch the next': async (store, key) => {
    await claim(store, key, 'a', SHORT);
    await outlastShort();
    assert.equal(await store.renew(key, 'a', LONG), false);
    await claim(store, key, 'b');
    assert.deepEqual(
      [await store.complete(key, 'a', RECORD, LONG), await store.release(key, 'a')],
      [false, false],
    );
    await expectRunning(store, key);
  },

  'counts a lease from its renewal': async (store, key) => {
    await claim(store, key, 'a', SHORT * 8);
    assert.equal(await store.renew(key, 'a', LONG), true);
    await sleep(SHORT * 9);
    await expectRunning(store, key);
  },

  'takes a late result where nobody else has claimed the key': async (store, key) => {
    await claim(store, key, 'a', SHORT);
    await outlastShort();
    assert.equal(await store.complete(key, 'a', RECORD, LONG), true);
    await expectDone(store, key);
  },

  'keeps a result for its ttl, whatever the lease was': async (store, key) => {
    await claim(store, key, 'a');
    await store.complete(key, 'a', RECORD, SHORT);
    await outlastShort();
    await claim(store, key, 'b', SHORT);
    await store.complete(key, 'b', RECORD, LONG);
    await outlastShort();
    await expectDone(store, key);
  },

  'tells a duplicate when the claim ends, if it has onEnd': async (store, key) => {
    if (store.onEnd === undefined) return;
    const heard: string[] = [];
    store.onEnd((ended) => heard.push(ended));
    for (const end of [() => store.release(key, 'a'), () => store.complete(key, 'a', RECORD, LONG)]) {
      await claim(store, key, 'a');
      await expectRunning(store, key);
      // A store may begin to listen only once somebody waits.
      await sleep(SHORT * 3);
      heard.length = 0;
      await end();
      assert.ok(await hears(heard, key), 'the duplicate was not told');
    }
  },
};

/** The tests that an `IdempotencyStore` must pass, for any test runner. Each test calls `store`. */
export function idempotencyStoreContract(
  store: () => IdempotencyStore | Promise<IdempotencyStore>,
): StoreContractCase[] {
  return casesOf(CHECKS, store);
}
