import { sql, type Kysely } from 'kysely';
import { required } from './migration.js';
import type { Dialect } from './tables.js';

// Structures are JSON as text.
export interface ResultsTables {
  /** One row for each experiment, which a batch locks. */
  weft_result_sets: { experiment: string; salt: string };
  weft_result_phases: {
    experiment: string;
    number: number;
    signature: string;
    /** In microseconds since 1970. */
    started: number;
    stopped_run: number | null;
    users: number;
    totals: string;
    timeline: string;
  };
  weft_result_users: {
    /** A keyed hash of the experiment, the phase and the identity. */
    id: string;
    /** The hash cannot say whose row this is, and a clean-up or a later format must know. */
    experiment: string;
    phase: number;
    /** 1 while the row only waits for another node to report the user's exposure. 2 for the mark of an erasure. */
    provisional: 0 | 1 | 2;
    /** When it was last written, in milliseconds since 1970. */
    seen: number;
    record: string;
  };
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

  await db.schema
    .createTable('weft_result_users')
    .addColumn('id', dialect === 'sqlite' ? 'text' : sql`text collate "C"`, (column) =>
      column.notNull().primaryKey(),
    )
    .addColumn('experiment', 'text', required)
    .addColumn('phase', 'integer', required)
    .addColumn('provisional', 'integer', required)
    .addColumn('seen', 'double precision', required)
    .addColumn('record', 'text', required)
    .execute();
  await db.schema
    .createIndex('weft_result_users_age')
    .on('weft_result_users')
    .columns(['provisional', 'seen'])
    .execute();
}
