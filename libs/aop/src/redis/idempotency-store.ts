import { Injectable } from '@nestjs/common';
import { IdempotencyRecords } from '../aspects/idempotent/idempotency-records.js';
import type {
  ClaimReply,
  IdempotencyRecord,
  IdempotencyStore,
} from '../aspects/idempotent/idempotency-store.js';
import { OnceLogger } from '../errors/once-logger.js';
import { NoPointcuts } from '../weaving/pointcuts.js';
import { RecentRecords } from './recent-records.js';
import { RedisConnection, type RedisScript } from './redis-connection.js';
import { WakeChannel } from './wake-channel.js';

// A change to what the scripts store needs another number here, and a way to read the keys that are still alive.
const FORMAT = 1;
/** In case a message is lost. */
const LONGEST_PAUSE = 1000;

// One hash for each key, which expires with the claim or the result: `owner`, `fingerprint`, then `result`, and
// `awaited` once a duplicate wants to hear of the end.
const script = (purpose: string, body: string): RedisScript => ({
  name: `the script that ${purpose} an idempotency key`,
  lua: `
local key, owner = KEYS[1], ARGV[1]
local holder, fingerprint, result, awaited = unpack(redis.call('HMGET', key, 'owner', 'fingerprint', 'result', 'awaited'))
${body}`,
});

const CLAIM = script(
  'claims',
  `if result then return { 'done', fingerprint, result } end
if holder and holder ~= owner then
  if not awaited then redis.call('HSET', key, 'awaited', 1) end
  return { 'running', fingerprint, redis.call('PTTL', key) }
end
redis.call('HSET', key, 'owner', owner, 'fingerprint', ARGV[2])
redis.call('PEXPIRE', key, ARGV[3])
return { 'claimed' }`,
);

const RENEW = script(
  'renews',
  `if holder ~= owner or result then return 0 end
return redis.call('PEXPIRE', key, ARGV[2])`,
);

const COMPLETE = script(
  'completes',
  `if holder and holder ~= owner then return 0 end
if result then return 1 end
redis.call('HSET', key, 'owner', owner, 'fingerprint', ARGV[4], 'result', ARGV[5])
redis.call('PEXPIRE', key, ARGV[6])
if awaited then redis.pcall('PUBLISH', ARGV[2], ARGV[3]) end
return 1`,
);

const RELEASE = script(
  'frees',
  `if holder ~= owner or result then return 0 end
redis.call('DEL', key)
if awaited then redis.pcall('PUBLISH', ARGV[2], ARGV[3]) end
return 1`,
);

/** Makes every `@Idempotent` of the app know the calls of the other processes too. */
@Injectable()
@NoPointcuts()
export class RedisIdempotencyStore implements IdempotencyStore {
  readonly keepsOrder = true;
  private readonly ends: WakeChannel;
  private readonly recent = new RecentRecords();
  private readonly log = new OnceLogger('Idempotent', 60_000);

  constructor(
    private readonly connection: RedisConnection,
    records: IdempotencyRecords,
  ) {
    this.ends = new WakeChannel(connection, 'idempotency');
    connection.recovered.subscribe(() => this.restoreRecent());
    records.stores.offer(this);
    connection.lastUsers.push(() => records.stores.openedFor(this)?.close());
  }

  async claim(key: string, owner: string, own: string, lease: number): Promise<ClaimReply> {
    const reply = await this.run(CLAIM, key, [owner, own, Math.ceil(lease)]);
    const [state, fingerprint, detail] = reply as [ClaimReply['state'], string, string];
    if (state === 'claimed') return { state };
    if (state === 'done') return { state, fingerprint, result: detail };
    return { state, fingerprint, retryIn: this.ends.pause(Math.min(Number(detail), LONGEST_PAUSE)) };
  }

  async renew(key: string, owner: string, lease: number): Promise<boolean> {
    return Number(await this.run(RENEW, key, [owner, Math.ceil(lease)])) === 1;
  }

  async complete(key: string, owner: string, record: IdempotencyRecord, ttl: number): Promise<boolean> {
    const isStored = await this.write(key, owner, record, ttl);
    if (isStored) this.recent.add({ key, owner, record, ttl });
    return isStored;
  }

  async release(key: string, owner: string): Promise<boolean> {
    return Number(await this.run(RELEASE, key, [owner, this.ends.name, key])) === 1;
  }

  onEnd(listener: (key: string) => void): void {
    this.ends.listeners.push(listener);
  }

  onRecovery(listener: () => void): void {
    this.connection.recovered.subscribe(listener);
  }

  /** Writing a result again changes nothing where Redis still has it. */
  private restoreRecent(): void {
    for (const { key, owner, record, ttl } of this.recent.alive()) {
      const report = (): void =>
        this.log.error(
          'ran twice',
          `Redis lost the result of the idempotency key ${key}, and another call has run with that key since.`,
          undefined,
        );
      // After a failure the connection recovers once more, and so this runs again.
      this.write(key, owner, record, ttl).then(
        (isStored) => isStored || report(),
        () => undefined,
      );
    }
  }

  private async write(key: string, owner: string, record: IdempotencyRecord, ttl: number): Promise<boolean> {
    const args = [owner, this.ends.name, key, record.fingerprint, record.result, Math.ceil(ttl)];
    return Number(await this.run(COMPLETE, key, args)) === 1;
  }

  private run(which: RedisScript, key: string, args: Array<string | number>): Promise<unknown> {
    const { connection } = this;
    return connection.evaluatePatiently(which, [`${connection.prefix}:idempotency:${FORMAT}:${key}`], args);
  }
}
