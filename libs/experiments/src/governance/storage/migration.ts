import type { ColumnDefinitionBuilder, Kysely } from 'kysely';
import type { Dialect } from './tables.js';

/** One step of a format. It runs in a transaction, on one node, once. */
export type Migration = (db: Kysely<unknown>, dialect: Dialect) => Promise<void>;

export function required(column: ColumnDefinitionBuilder): ColumnDefinitionBuilder {
  return column.notNull();
}
