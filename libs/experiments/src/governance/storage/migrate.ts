import type { Kysely } from 'kysely';
import { WeavingError } from 'nestjs-weft';
import type { Connection } from './connection.js';
import { FORMATS } from './formats.js';
import type { Tables } from './tables.js';

export class NewerFormatError extends WeavingError {}

export function refuseNewer(format: number, known = FORMATS.length): void {
  if (format <= known) return;
  throw new NewerFormatError(
    `The governance database has format ${format}, from a newer release of nestjs-weft; this one knows formats ` +
      `up to ${known}. It was left untouched. Upgrade nestjs-weft, or restore a backup from before the upgrade.`,
  );
}

async function readFormat(connection: Connection, db: Kysely<Tables>, known: number): Promise<number> {
  if (!(await connection.hasTable(db, 'weft_migrations'))) return 0;
  const row = await db
    .selectFrom('weft_migrations')
    .select(({ fn }) => fn.max('number').as('format'))
    .executeTakeFirst();
  const format = row?.format ?? 0;
  refuseNewer(format, known);
  return format;
}

/** Brings the database to the latest format, in one transaction. Kysely's migrator writes before it looks. */
export async function migrate(connection: Connection, formats = FORMATS): Promise<void> {
  const found = await readFormat(connection, connection.db, formats.length);
  await connection.configure();
  if (found === formats.length) return;

  await connection.patient.transaction().execute(async (transaction) => {
    await connection.lockForMigration(transaction);
    // Another node may have done it while this one waited for the lock.
    const done = await readFormat(connection, transaction, formats.length);
    await transaction.schema
      .createTable('weft_migrations')
      .ifNotExists()
      .addColumn('number', 'integer', (column) => column.primaryKey())
      .addColumn('applied_at', 'text', (column) => column.notNull())
      .execute();
    for (let number = done + 1; number <= formats.length; number++) {
      for (const step of formats[number - 1]!)
        await step(transaction as unknown as Kysely<unknown>, connection.dialect);
      const applied = { number, applied_at: new Date().toISOString() };
      await transaction.insertInto('weft_migrations').values(applied).execute();
    }
  });
}
