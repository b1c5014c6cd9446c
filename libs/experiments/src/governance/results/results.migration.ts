import { sql, type ColumnDefinitionBuilder, type Kysely } from 'kysely';
import type { Dialect } from '../storage/tables.js';

// Times are numbers, and structures are JSON as text.
export interface ResultsTables {
  /** One row for each experiment, which a batch locks. */
  weft_result_sets: { experiment: string; salt: string };
  weft_result_phases: {
    experiment: string;
    number: number;
    signature: string;
    started: number;
    stopped_run: number | null;
    users: number;
    totals: string;
    timeline: string;
  };
  /** `id` is a keyed hash of the experiment, the phase and the identity. */
  weft_result_users: { id: string; record: string; expires: number };
}

function required(column: ColumnDefinitionBuilder): ColumnDefinitionBuilder {
  return column.notNull();
}

export async function createResultsTables(db: Kysely<unknown>, dialect: Dialect): Promise<void> {
  await db.schema
    .createTable('weft_result_sets')
    .addColumn('experiment', 'text', (column) => column.notNull().primaryKey())
    .addColumn('salt', 'text', required)
    .execute();

  await db.schema
    .createTable('weft_result_phases')
    .addColumn('experiment', 'text', required)
    .addColumn('number', 'integer', required)
    .addColumn('signature', 'text', required)
    .addColumn('started', 'double precision', required)
    .addColumn('stopped_run', 'integer')
    .addColumn('users', 'double precision', required)
    .addColumn('totals', 'text', required)
    .addColumn('timeline', 'text', required)
    .addPrimaryKeyConstraint('weft_result_phases_key', ['experiment', 'number'])
    .execute();

  const users = db.schema
    .createTable('weft_result_users')
    .addColumn('id', dialect === 'sqlite' ? 'text' : sql`text collate "C"`, (column) =>
      column.notNull().primaryKey(),
    )
    .addColumn('record', 'text', required)
    .addColumn('expires', 'double precision', required);
  await users.execute();
  await db.schema.createIndex('weft_result_users_expiry').on('weft_result_users').column('expires').execute();
}
