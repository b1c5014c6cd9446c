import { createHash, randomBytes } from 'node:crypto';
import { sql, type Kysely } from 'kysely';
import type { CheckedResultsOptions } from '../../results/results.options.js';
import { stamp } from '../../results/stamp.js';
import type { Batch } from '../../results/storing/batch.js';
import { rulesOf } from '../../results/storing/metric-rules.js';
import type { PhaseTotals } from '../../results/storing/phase-totals.js';
import { describePhase, findPhase, nextPhaseNumber, type PhaseKey } from '../../results/storing/phases.js';
import type { Reading, ResultsStore } from '../../results/storing/results-store.js';
import { emptyRecord, hasEntered, mergeRecords } from '../../results/storing/user-record.js';
import type { GovernanceDatabase } from '../storage/database.js';
import { loadErasures, MARK, markErasure, predates } from './erasure-marks.js';
import { PhaseRows } from './phase-rows.js';
import type { ResultsTables } from '../storage/results.migration.js';
import { deleteOldUsers, deleteUsers, loadUsers, pack, saveUsers } from './user-rows.js';

type Db = Kysely<ResultsTables>;

const EARLY_VALUES_KEPT = 32;
/** How long a value waits for another node to report its user's exposure, and an erasure for what that node still holds. */
const LONGEST_WAIT_FOR_NODE = 86_400_000;

/** Results in the governance database. A batch updates its users and their phase's totals in one transaction. */
export class DatabaseStore implements ResultsStore {
  readonly batchSize = 500;

  constructor(
    private readonly database: GovernanceDatabase,
    private readonly options: CheckedResultsOptions,
  ) {}

  write(batch: Batch): Promise<void> {
    return this.database.useInTransaction(async (db: Db) => {
      const salt = await this.lock(db, batch.phase.experiment);
      const phases = new PhaseRows(db, batch.phase.experiment);
      const number = await phases.open(batch.phase);
      if (number === undefined) return;
      const totals = await phases.totals(number);
      if (!totals.accept(batch)) return;
      if (batch.users.length > 0) await this.addUsers(db, batch, totals, salt, number);
      await phases.save(number, totals);
    });
  }

  totals(key: PhaseKey): Promise<PhaseTotals | undefined> {
    return this.database.use(async (db: Db) => {
      const phases = new PhaseRows(db, key.experiment);
      const number = await phases.numberOf(key);
      return number === undefined ? undefined : phases.totals(number);
    });
  }

  read(key: PhaseKey, wanted?: number): Promise<Reading> {
    return this.database.use(async (db: Db) => {
      const rows = new PhaseRows(db, key.experiment);
      const heads = await rows.list();
      const currentNumber = findPhase(heads, key)?.number ?? nextPhaseNumber(heads);
      const head = heads.find(({ number }) => number === (wanted ?? currentNumber));
      return {
        currentNumber,
        phases: heads.map((each) => describePhase(each, each.users)),
        phase: head && {
          ...head,
          timeline: await rows.timeline(head.number),
          totals: await rows.totals(head.number),
        },
      };
    });
  }

  stop(key: PhaseKey, run: number): Promise<void> {
    return this.database.useInTransaction(async (db: Db) => {
      const phases = new PhaseRows(db, key.experiment);
      const number = await phases.numberOf(key);
      if (number !== undefined) await phases.update(number, { stopped_run: run });
    });
  }

  async erase(identity: string, running: readonly string[]): Promise<number> {
    // From the database, since an experiment that has left the code still has its users there.
    const sets = await this.database.use((db: Db) =>
      db.selectFrom('weft_result_sets').select('experiment').execute(),
    );
    let erased = 0;
    for (const experiment of new Set([...sets.map((set) => set.experiment), ...running])) {
      erased += await this.database.useInTransaction((db: Db) => this.eraseFrom(db, experiment, identity));
    }
    return erased;
  }

  async forgetExpired(): Promise<boolean> {
    const { retention } = this.options;
    const forget = (provisional: 0 | 1 | 2, age: number): Promise<number> =>
      this.database.useInTransaction((db: Db) =>
        deleteOldUsers(db, { provisional, seen: Date.now() - age }, this.batchSize),
      );
    const deleted = [
      await forget(0, retention),
      await forget(1, Math.min(retention, LONGEST_WAIT_FOR_NODE)),
      await forget(MARK.provisional, Math.min(retention, LONGEST_WAIT_FOR_NODE)),
    ];
    return deleted.includes(this.batchSize);
  }

  private async addUsers(
    db: Db,
    batch: Batch,
    totals: PhaseTotals,
    salt: string,
    phase: number,
  ): Promise<void> {
    const idOf = this.hasherFor(salt, phase);
    const identities = batch.users.map(([identity]) => identity);
    const ids = identities.map(idOf);
    const rules = rulesOf(batch.phase.signature);
    const stored = await loadUsers(db, ids);
    const erasures = await loadErasures(db, identities, this.hasherFor(salt, MARK.phase));
    const common = { experiment: batch.phase.experiment, phase, seen: Date.now() };
    const rows = batch.users.flatMap(([identity, fresh], index) => {
      const id = ids[index]!;
      const before = stored.get(id);
      if (predates(fresh, erasures.get(identity), before !== undefined)) return [];
      const record = mergeRecords(before ?? emptyRecord(), fresh, EARLY_VALUES_KEPT, rules);
      totals.replace(before, record, rules);
      const provisional = hasEntered(record) || batch.keepsEarly ? 0 : 1;
      return { id, ...common, provisional, record: pack(record) } as const;
    });
    if (rows.length > 0) await saveUsers(db, rows);
  }

  private hasherFor(salt: string, phase: number): (identity: string) => string {
    const { secret = '' } = this.options;
    const key = createHash('sha256').update(`${salt}:${phase}:${secret}`).digest('hex');
    // As UTF-8, identities that differ only in a broken surrogate would share a row.
    return (identity) =>
      createHash('sha256').update(`${key}${identity}`, 'utf16le').digest('base64url').slice(0, 22);
  }

  private async eraseFrom(db: Db, experiment: string, identity: string): Promise<number> {
    const salt = await this.lock(db, experiment);
    const phases = new PhaseRows(db, experiment);
    const heads = await phases.list();
    // The users of a phase that is no longer kept stay until their retention is over.
    const ids = Array.from({ length: heads.at(-1)?.number ?? 0 }, (_, index) =>
      this.hasherFor(salt, index + 1)(identity),
    );
    const stored = ids.length === 0 ? new Map<string, never>() : await loadUsers(db, ids);
    for (const { number, signature } of heads) {
      const record = stored.get(ids[number - 1]!);
      if (record === undefined) continue;
      const totals = await phases.totals(number);
      totals.replace(record, undefined, rulesOf(signature));
      await phases.update(number, { users: totals.users, totals: JSON.stringify(totals) });
    }
    if (stored.size > 0) await deleteUsers(db, [...stored.keys()]);
    await markErasure(db, experiment, this.hasherFor(salt, MARK.phase)(identity), stamp());
    return stored.size;
  }

  /** Makes other nodes' batches for this experiment wait, and gives its salt. */
  private async lock(db: Db, experiment: string): Promise<string> {
    const { salt } = await db
      .insertInto('weft_result_sets')
      .values({ experiment, salt: randomBytes(16).toString('hex') })
      .onConflict((conflict) =>
        conflict.column('experiment').doUpdateSet({ salt: sql`weft_result_sets.salt` }),
      )
      .returning('salt')
      .executeTakeFirstOrThrow();
    return salt;
  }
}
