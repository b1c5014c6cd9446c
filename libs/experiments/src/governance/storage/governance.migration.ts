import { sql, type CreateTableBuilder, type Kysely } from 'kysely';
import { required } from './migration.js';

function signedTable(db: Kysely<unknown>, name: string): CreateTableBuilder<string, string> {
  return db.schema
    .createTable(name)
    .addColumn('experiment', 'text', required)
    .addColumn('actor', 'text', required)
    .addColumn('reason', 'text', required)
    .addColumn('created_at', 'text', required);
}

function logTable(db: Kysely<unknown>, name: string): CreateTableBuilder<string, string> {
  return signedTable(db, name)
    .addColumn('number', 'integer', required)
    .addPrimaryKeyConstraint(`${name}_key`, ['experiment', 'number']);
}

export async function createGovernanceTables(db: Kysely<unknown>): Promise<void> {
  // It has one row. Without a key, PostgreSQL refuses to update it in a database that publishes its changes.
  await db.schema
    .createTable('weft_revision')
    .addColumn('id', 'integer', (column) => column.primaryKey())
    .addColumn('revision', 'integer', required)
    .execute();
  await sql`insert into weft_revision (id, revision) values (1, 0)`.execute(db);

  await db.schema
    .createTable('weft_experiments')
    .addColumn('name', 'text', (column) => column.notNull().primaryKey())
    .addColumn('state', 'text', required)
    .addColumn('transitions', 'integer', required)
    .addColumn('version', 'integer', required)
    .addColumn('kills', 'text', required)
    .addColumn('edited_by', 'text')
    .addColumn('submitted_by', 'text')
    .addColumn('state_since', 'text')
    .addColumn('running_since', 'text')
    .addColumn('stable_since', 'text')
    .addColumn('revision', 'integer', required)
    .execute();

  await logTable(db, 'weft_transitions')
    .addColumn('from_state', 'text', required)
    .addColumn('to_state', 'text', required)
    .addColumn('metadata', 'text')
    .execute();

  await logTable(db, 'weft_versions')
    .addColumn('configuration', 'text', required)
    .addColumn('rolled_back_to', 'integer')
    .execute();

  await logTable(db, 'weft_audit')
    .addColumn('action', 'text', required)
    .addColumn('outcome', 'text', required)
    .addColumn('details', 'text', required)
    .execute();

  await signedTable(db, 'weft_approvals')
    .addColumn('roles', 'text', required)
    .addColumn('settings_hash', 'text', required)
    .addPrimaryKeyConstraint('weft_approvals_key', ['experiment', 'actor'])
    .execute();
}
