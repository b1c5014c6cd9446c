import { sql, type Kysely } from 'kysely';
import type { Amount, TrackedValue, UserRecord } from '../../results/storing/user-record.js';
import type { ResultsTables } from './results.migration.js';

type Row = ResultsTables['weft_result_users'];
type Packed = [
  string | null,
  number,
  boolean,
  number,
  number,
  number,
  Amount[] | null,
  TrackedValue[] | null,
];

export function pack({
  trial,
  since,
  switched,
  calls,
  errors,
  duration,
  amounts,
  early,
}: UserRecord): string {
  return JSON.stringify([trial, since, switched, calls, errors, duration, amounts, early]);
}

function unpack(text: string): UserRecord {
  const [trial, since, switched, calls, errors, duration, amounts, early] = JSON.parse(text) as Packed;
  const counts = { since, switched, calls, errors, duration };
  return { trial: trial ?? undefined, ...counts, amounts: amounts ?? undefined, early: early ?? undefined };
}

export async function loadUsers(db: Kysely<ResultsTables>, ids: string[]): Promise<Map<string, UserRecord>> {
  const rows = await db
    .selectFrom('weft_result_users')
    .select(['id', 'record'])
    .where('id', 'in', ids)
    .execute();
  return new Map(rows.map(({ id, record }) => [id, unpack(record)]));
}

export async function saveUsers(db: Kysely<ResultsTables>, rows: Row[]): Promise<void> {
  await db
    .insertInto('weft_result_users')
    .values(rows)
    .onConflict((conflict) =>
      conflict.column('id').doUpdateSet({ record: sql`excluded.record`, expires: sql`excluded.expires` }),
    )
    .execute();
}

export async function deleteExpiredUsers(
  db: Kysely<ResultsTables>,
  now: number,
  limit: number,
): Promise<number> {
  const expired = db.selectFrom('weft_result_users').select('id').where('expires', '<=', now).limit(limit);
  const { numDeletedRows } = await db
    .deleteFrom('weft_result_users')
    .where('id', 'in', expired)
    // On PostgreSQL, another node may renew a row while this statement waits for it.
    // The sum keeps the planner from walking every expired row by the index.
    .where(sql<number>`expires + 0`, '<=', now)
    .executeTakeFirstOrThrow();
  return Number(numDeletedRows);
}
