// Another node may still hold results of a user who is erased, and would bring them back with its next batch.
// So an erasure leaves a mark for a while: a row among the users that has only their hash and the time.
import type { Kysely } from 'kysely';
import { NEVER } from '../../results/stamp.js';
import { emptyRecord, type UserRecord } from '../../results/storing/user-record.js';
import type { ResultsTables } from '../storage/results.migration.js';
import { loadUsers, pack, saveUsers } from './user-rows.js';

type Db = Kysely<ResultsTables>;

/** The `phase` and `provisional` of a mark. No user's row has either. */
export const MARK = { phase: 0, provisional: 2 } as const;

export function markErasure(db: Db, experiment: string, id: string, since: number): Promise<void> {
  const record = pack({ ...emptyRecord(), since });
  return saveUsers(db, [{ id, experiment, ...MARK, seen: Date.now(), record }]);
}

/** By identity: the stamp of the latest erasure, for those that have a mark. */
export async function loadErasures(
  db: Db,
  identities: readonly string[],
  idOf: (identity: string) => string,
): Promise<Map<string, number>> {
  // Mostly there is none, which spares a second hash of every user.
  const any = db.selectFrom('weft_result_users').select('id').where('provisional', '=', MARK.provisional);
  if ((await any.orderBy('seen').limit(1).executeTakeFirst()) === undefined) return new Map();
  const byId = new Map(identities.map((identity) => [idOf(identity), identity]));
  const marks = await loadUsers(db, [...byId.keys()]);
  return new Map([...marks].map(([id, { since }]) => [byId.get(id)!, since]));
}

/** Whether a node began this record before its user was erased. `isStored`: the user has come back since. */
export function predates(record: UserRecord, erasedAt: number | undefined, isStored: boolean): boolean {
  if (erasedAt === undefined) return false;
  const first = (record.early ?? []).reduce((least, [, , at]) => Math.min(least, at), record.since);
  // Without a stamp, it holds only the end of a call that began earlier.
  return first === NEVER ? !isStored : first <= erasedAt;
}
