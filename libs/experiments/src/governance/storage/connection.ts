import type { Kysely } from 'kysely';
import type { Dialect, Tables } from './tables.js';

/** What differs between the two databases. Everything else is written once, over Kysely. */
export interface Connection {
  readonly dialect: Dialect;
  readonly db: Kysely<Tables>;
  /** For results. On PostgreSQL they have connections of their own, and cannot hold up a kill. */
  readonly bulk: Kysely<Tables>;
  /** For migrations, whose statements may outlast the timeout. */
  readonly patient: Kysely<Tables>;
  hasTable(db: Kysely<Tables>, name: string): Promise<boolean>;
  /** Settings that alter the database, applied once its format is known to be ours. */
  configure(): Promise<void>;
  /** Makes other nodes' migrations wait until this transaction ends. */
  lockForMigration(transaction: Kysely<Tables>): Promise<void>;
  /** Bounds how long this transaction can hold locks if its node freezes. */
  limitLocks(transaction: Kysely<Tables>): Promise<void>;
  /** Tells the listening nodes of a change, when this transaction commits. */
  notify(transaction: Kysely<Tables>): Promise<void>;
  /** Starts listening, unless it already does. Never fails: a poll stands behind it. */
  listen(onChange: () => void): void;
  close(): Promise<void>;
}
