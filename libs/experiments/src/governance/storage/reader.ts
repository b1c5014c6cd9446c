import { sql, type Kysely } from 'kysely';
import { SYSTEM } from '../records/actor.js';
import { draftRecord } from '../records/records.js';
import type {
  Approval,
  AuditLogEntry,
  ExperimentRecord,
  PageRequest,
  Transition,
  Version,
} from '../records/records.js';
import { refuseNewer } from './migrate.js';
import { toApproval, toAuditEntry, toRecord, toTransition, toVersion } from './rows.js';
import type { Tables } from './tables.js';

export type Log = 'weft_transitions' | 'weft_versions' | 'weft_audit';

export interface Page<Item> {
  items: Item[];
  /** Absent on the last page. */
  nextCursor?: string;
}

export const FORMAT = sql<number>`(select max(number) from weft_migrations)`.as('format');
export const DEFAULT_PAGE_SIZE = 100;

export class Reader {
  constructor(readonly db: Kysely<Tables>) {}

  /** A number that changes whenever any experiment does. */
  async revision(): Promise<number> {
    const row = await this.db
      .selectFrom('weft_revision')
      .select(['revision', FORMAT])
      .executeTakeFirstOrThrow();
    refuseNewer(row.format);
    return row.revision;
  }

  async record(name: string): Promise<ExperimentRecord> {
    return (await this.records(name))[0] ?? draftRecord(name);
  }

  async records(only?: string): Promise<ExperimentRecord[]> {
    const rows = await this.db
      .selectFrom('weft_experiments as e')
      .leftJoin('weft_versions as v', (join) =>
        join.onRef('v.experiment', '=', 'e.name').onRef('v.number', '=', 'e.version'),
      )
      .selectAll('e')
      .select(['v.configuration', 'v.actor as author'])
      .select((query) => {
        const latestEntry = query
          .selectFrom('weft_audit as entry')
          .select('entry.details')
          .whereRef('entry.experiment', '=', 'e.name')
          .where('entry.outcome', '=', 'succeeded')
          .orderBy('entry.number', 'desc')
          .limit(1);
        return [
          query
            .selectFrom('weft_versions as edit')
            .select('edit.configuration')
            .whereRef('edit.experiment', '=', 'e.name')
            .where('edit.actor', '!=', SYSTEM.id)
            .orderBy('edit.number', 'desc')
            .limit(1)
            .as('editedConfiguration'),
          latestEntry
            .where('entry.action', 'in', ['version', 'rollback'])
            .where('entry.actor', '!=', SYSTEM.id)
            .as('editDetails'),
          latestEntry.where('entry.action', 'in', ['version', 'rollback', 'transition']).as('changeDetails'),
        ];
      })
      .$if(only !== undefined, (query) => query.where('e.name', '=', only!))
      .execute();
    return rows.map(toRecord);
  }

  /** The other experiments that have traffic, sorted. */
  async runningBeside(name: string): Promise<string[]> {
    const rows = await this.db
      .selectFrom('weft_experiments')
      .select('name')
      .where('state', 'in', ['Running', 'Ramping'])
      .where('name', '!=', name)
      .execute();
    return rows.map((row) => row.name).sort();
  }

  async version(name: string, number: number): Promise<Version | undefined> {
    const row = await this.db
      .selectFrom('weft_versions')
      .selectAll()
      .where('experiment', '=', name)
      .where('number', '=', number)
      .executeTakeFirst();
    return row && toVersion(row);
  }

  async approvals(name: string, settingsHash: string): Promise<Approval[]> {
    const rows = await this.db
      .selectFrom('weft_approvals')
      .selectAll()
      .where('experiment', '=', name)
      .where('settings_hash', '=', settingsHash)
      .orderBy('created_at')
      .execute();
    return rows.map(toApproval);
  }

  history(name: string, page: PageRequest = {}): Promise<Page<Transition>> {
    return this.page('weft_transitions', name, page, toTransition);
  }

  versions(name: string, page: PageRequest = {}): Promise<Page<Version>> {
    return this.page('weft_versions', name, page, toVersion);
  }

  audit(name: string, page: PageRequest = {}): Promise<Page<AuditLogEntry>> {
    return this.page('weft_audit', name, page, toAuditEntry);
  }

  private async page<Table extends Log, Item>(
    table: Table,
    name: string,
    { limit = DEFAULT_PAGE_SIZE, cursor, order = 'asc' }: PageRequest,
    toItem: (row: Tables[Table]) => Item,
  ): Promise<Page<Item>> {
    const ascending = order === 'asc';
    const remaining = this.db
      .selectFrom(table as Log)
      .where('experiment', '=', name)
      .$if(cursor !== undefined, (query) => query.where('number', ascending ? '>' : '<', Number(cursor)));
    const first = remaining.select(({ fn }) => (ascending ? fn.min('number') : fn.max('number')).as('first'));
    // Numbers have no gaps, so both ends are known. With a mere `limit`, PostgreSQL sorts the whole log until it
    // has statistics on it.
    const rows = await remaining
      .selectAll()
      .where('number', ascending ? '<=' : '>=', sql<number>`${first} + ${ascending ? limit : -limit}`)
      .orderBy('number', order)
      .execute();
    const items = (rows.slice(0, limit) as Tables[Table][]).map(toItem);
    return rows.length > limit ? { items, nextCursor: String(rows[limit - 1]!.number) } : { items };
  }
}
