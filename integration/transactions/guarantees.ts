import { setTimeout as sleep } from 'node:timers/promises';
import { jest } from '@jest/globals';
import { Logger, type ModuleMetadata } from '@nestjs/common';
import { Test, type TestingModule } from '@nestjs/testing';
import {
  afterCommit,
  AopModule,
  Cache,
  CacheEvict,
  CachePut,
  Hedge,
  Idempotent,
  Lock,
  MethodCache,
  Retry,
  type AopModuleOptions,
} from 'nestjs-weft';
import { Experiment, ExperimentsModule } from 'nestjs-weft/experiments';
import { transactionContract } from 'nestjs-weft/testing';
import { Transactions } from 'nestjs-weft/toolkit';
import { eventually } from '../../test/support/network.js';
import { describeWithPostgres, PostgresServer } from '../../test/support/postgres.js';

type Opener = (work: () => Promise<any>) => Promise<any>;

/** One library on two databases, as an app would use it. */
export interface Library {
  option: AopModuleOptions['transactions'];
  /** The library's modules. It is called for each app. */
  connect(url: string, secondUrl: string): Promise<ModuleMetadata>;
  ready?(app: TestingModule): void;
  close?(): Promise<unknown>;
  /** Gives the rows of a `select`, in the open transaction. */
  query(sql: string): Promise<any[]>;
  Transactional(): MethodDecorator;
  transaction: Opener;
  savepoint?: Opener;
  requiresNew: Opener;
  /** A transaction on the second database. */
  second: Opener;
}

function latch() {
  let open!: () => void;
  return { opened: new Promise<void>((resolve) => (open = resolve)), open };
}

export function describeLibrary(title: string, library: Library, more?: (app: () => TestingModule) => void) {
  const { query, transaction, savepoint, requiresNew, second, Transactional } = library;
  const nameOf = async (id: number) => (await query(`select name from item where id = ${id}`))[0]?.name;
  const setName = (id: number, name: string) => query(`update item set name = '${name}' where id = ${id}`);
  const ids = async () => (await query('select id from item where id > 2 order by id')).map(({ id }) => id);
  const rollBack = (open: Opener, work: () => unknown) =>
    expect(
      open(async () => {
        await work();
        throw new Error('undo');
      }),
    ).rejects.toThrow('undo');
  /** Starts work as another request would, whenever and from wherever the result is called. */
  const elsewhere = <Result>(work: () => Promise<Result>) => {
    const { opened, open } = latch();
    const result = opened.then(work);
    return () => (open(), result);
  };

  class Items {
    loads = 0;
    attempts = 0;
    shadowed: unknown[] = [];

    @Cache({ name: 'item', tags: ['items'] }) async find(id: number) {
      this.loads++;
      return { name: await nameOf(id) };
    }
    @Cache() @Transactional() async report() {
      this.loads++;
      return this.find(1);
    }
    @Cache() async preview(id: number) {
      let seen: unknown;
      await rollBack(transaction, async () => {
        if (this.attempts++ === 0) await setName(id, 'draft');
        seen = await this.find(id);
      });
      return seen;
    }
    @Cache({ ttl: '1ms', staleWhileRevalidate: '1m' }) async stale(id: number) {
      const name = await nameOf(id);
      this.loads++;
      return name;
    }
    @CacheEvict({ tags: ['items'] }) async rename(id: number, name: string) {
      await setName(id, name);
    }
    @CacheEvict({ tags: ['items'] }) async renameApart(id: number, name: string) {
      await requiresNew(() => setName(id, name));
    }
    @Transactional() @CacheEvict({ tags: ['items'] }) async renameBelow(id: number, name: string) {
      await setName(id, name);
    }
    @CachePut({ name: 'item', key: (id: number) => id }) async save(id: number, name: string) {
      await setName(id, name);
      return { name };
    }
    @Transactional() @Retry({ delay: 1 }) async retryBelow() {
      await this.insertAndFailOnce();
    }
    @Retry({ delay: 1 }) @Transactional() async retryAbove() {
      await this.insertAndFailOnce();
    }
    @Retry({ delay: 1, retryIf: () => true }) async divide() {
      await query('select 1 / 0');
    }
    @Retry({ delay: 1, inTransaction: true }) async callOut() {
      if (++this.attempts < 3) throw new Error('socket hang up');
    }
    @Retry({ delay: 1 }) @Transactional() async swap(from: number, to: number, meet: () => Promise<void>) {
      await query(`insert into item values (${10 + ++this.attempts}, 'receipt')`);
      await this.touch(from);
      await meet();
      await this.touch(to);
    }
    @Retry({ delay: 1 }) async touch(id: number) {
      await query(`update item set name = name || '+' where id = ${id}`);
    }
    @Lock({ key: (id: number) => id }) async append(id: number, text: string) {
      await setName(id, `${await nameOf(id)}${text}`);
    }
    @Idempotent({ key: (id: number) => id }) async insertOnce(id: number) {
      await query(`insert into item values (${id}, 'receipt')`);
      return ++this.attempts;
    }
    @Idempotent({ key: (id: number) => id }) async insertApart(id: number) {
      await requiresNew(() => query(`insert into item values (${id + this.attempts++}, 'receipt')`));
    }
    @Hedge({ after: 1 }) async slow() {
      this.attempts++;
      await sleep(30);
    }
    @Experiment('lookup', { trials: { next: 'lookUpNext' }, shadow: {} }) async lookUp(id: number) {
      return nameOf(id);
    }
    async lookUpNext(id: number) {
      this.shadowed.push(await nameOf(id));
    }
    private async insertAndFailOnce() {
      await query(`insert into item values (${10 + ++this.attempts}, 'new')`);
      if (this.attempts === 1) throw new Error('socket hang up');
    }
  }

  describeWithPostgres(title, () => {
    let server: PostgresServer;
    let urls: [string, string];
    let app: TestingModule;
    let items: Items;

    async function boot(options: AopModuleOptions, providers: any[] = [Items]) {
      await app?.close();
      const { imports = [] } = await library.connect(...urls);
      const all = [AopModule.forRoot(options), ExperimentsModule.forRoot(), ...imports];
      app = await Test.createTestingModule({ imports: all, providers }).compile();
      app.useLogger(false);
      await app.init();
      library.ready?.(app);
    }

    beforeAll(async () => {
      server = await PostgresServer.start();
      urls = [await server.createDatabase(), await server.createDatabase()];
      await boot({ transactions: library.option! });
      items = app.get(Items);
      await query('create table item (id int primary key, name text)');
      await query('create table mark (id text)');
    }, 120_000);
    beforeEach(async () => {
      await query('delete from item');
      await query(`insert into item values (1, 'old'), (2, 'old')`);
      await app.get(MethodCache).clear();
      Object.assign(items, { loads: 0, attempts: 0, shadowed: [] });
    });
    afterEach(() => void jest.restoreAllMocks());
    afterAll(async () => {
      await app?.close();
      await library.close?.();
      await server?.remove();
    });

    const contract = transactionContract({
      source: () => app.get(Transactions),
      insert: (id) => query(`insert into mark values ('${id}')`),
      exists: async (id) => (await query(`select id from mark where id = '${id}'`)).length > 0,
      transaction,
      requiresNew,
      ...(savepoint && { savepoint }),
    });
    for (const { title, run } of contract) it(title, run);

    it('shows a transaction its own writes, and nobody else', async () => {
      await items.find(1);
      const other = elsewhere(() => items.find(2));
      await rollBack(transaction, async () => {
        await setName(1, 'draft');
        await items.rename(2, 'draft');
        const [first, own, theirs] = await Promise.all([items.find(1), items.find(2), other()]);
        expect([first.name, own.name, theirs.name]).toEqual(['draft', 'draft', 'old']);
      });
      const { loads } = items;
      expect([await items.find(1), await items.find(2)]).toEqual([{ name: 'old' }, { name: 'old' }]);
      expect(items.loads).toBe(loads);
    });

    it('caches a method that opens a transaction of its own', async () => {
      expect([await items.report(), await items.report()]).toEqual([{ name: 'old' }, { name: 'old' }]);
      expect(items.loads).toBe(2);
    });

    it('keeps a row that was rolled back out of an enclosing entry', async () => {
      expect(await items.preview(1)).toEqual({ name: 'draft' });
      expect(await items.preview(1)).toEqual({ name: 'old' });
    });

    it.each([
      ['@CacheEvict', () => items.rename(1, 'new')],
      ['@CacheEvict below @Transactional', () => items.renameBelow(1, 'new')],
      ['@CachePut', () => items.save(1, 'new')],
      ['invalidate()', () => setName(1, 'new').then(() => app.get(MethodCache).invalidate({ name: 'item' }))],
    ])('drops what others loaded before the commit: %s', async (_, write) => {
      const other = elsewhere(() => items.find(1));
      await transaction(async () => {
        await write();
        expect(await other()).toEqual({ name: 'old' });
      });
      expect(await items.find(1)).toEqual({ name: 'new' });
    });

    it('puts a result as it was returned, and only after a commit', async () => {
      await items.find(1);
      await transaction(async () => void ((await items.save(1, 'new')).name = 'edited'));
      await rollBack(transaction, () => items.save(1, 'draft'));
      expect(await items.find(1)).toEqual({ name: 'new' });
      expect(items.loads).toBe(1);
    });

    it('evicts for a write that commits by itself in a transaction that rolls back', async () => {
      await items.find(1);
      await rollBack(transaction, () => items.renameApart(1, 'new'));
      expect(await items.find(1)).toEqual({ name: 'new' });
    });

    it('evicts as each of two data sources commits, and runs afterCommit only if both do', async () => {
      const work = jest.fn();
      const other = elsewhere(() => items.find(1));
      await items.find(1);
      await rollBack(second, async () => {
        await transaction(() => items.rename(1, 'new').then(() => afterCommit(work)));
        expect(await other()).toEqual({ name: 'new' });
      });
      await transaction(async () => {
        await second(() => items.rename(1, 'newer').then(() => afterCommit(work)));
        expect(work).not.toHaveBeenCalled();
      });
      expect(work).toHaveBeenCalledTimes(1);
      expect(await items.find(1)).toEqual({ name: 'newer' });
    });

    it('runs afterCommit outside the transaction, and after its evictions', async () => {
      await items.find(1);
      let seen: unknown;
      await transaction(async () => {
        afterCommit(() => (seen = items.find(1)));
        await items.rename(1, 'new');
      });
      expect(await seen).toEqual({ name: 'new' });
    });

    it('tells of a rollback when the commit fails', async () => {
      await query('create table late (id int unique deferrable initially deferred)');
      const ends: boolean[] = [];
      const failing = transaction(async () => {
        app.get(Transactions).onEnd((committed) => ends.push(committed));
        await query('insert into late values (1), (1)');
      });
      await expect(failing).rejects.toThrow();
      expect(ends).toEqual([false]);
    });

    it('does not retry below @Transactional, so no row is written twice', async () => {
      await expect(items.retryBelow()).rejects.toThrow('socket hang up');
      expect(await ids()).toEqual([]);
    });

    it('gives each attempt above @Transactional a transaction of its own', async () => {
      await items.retryAbove();
      expect(await ids()).toEqual([12]);
    });

    it('does not retry a method that joins a transaction', async () => {
      await expect(transaction(() => items.retryAbove())).rejects.toThrow('socket hang up');
      expect(items.attempts).toBe(1);
    });

    it('keeps the real error of a failed transaction', async () => {
      await expect(transaction(() => items.divide())).rejects.toThrow('division by zero');
    });

    it('repeats inside a transaction where inTransaction is set', async () => {
      await transaction(() => items.callOut());
      expect(items.attempts).toBe(3);
    });

    it('reruns the whole transaction after a deadlock', async () => {
      const { opened, open } = latch();
      let arrived = 0;
      const meet = () => (++arrived === 2 && open(), opened);
      await Promise.all([items.swap(1, 2, meet), items.swap(2, 1, meet)]);
      expect(items.attempts).toBe(3);
      expect([await nameOf(1), await nameOf(2)]).toEqual(['old++', 'old++']);
      expect(await ids()).toHaveLength(2);
    });

    it('starts no hedge in a transaction', async () => {
      await transaction(() => items.slow());
      expect(items.attempts).toBe(1);
      await items.slow();
      expect(items.attempts).toBe(3);
    });

    it("runs a shadow outside the caller's transaction", async () => {
      await rollBack(transaction, async () => {
        await setName(1, 'draft');
        expect(await items.lookUp(1)).toBe('draft');
        await eventually(() => expect(items.shadowed).toHaveLength(1));
        expect(await nameOf(1)).toBe('draft');
      });
      expect(items.shadowed).toEqual(['old']);
    });

    it('reloads in the background for work that a transaction left behind', async () => {
      await items.stale(1);
      await sleep(5);
      let later!: () => Promise<unknown>;
      await transaction(async () => {
        await setName(1, 'new');
        later = elsewhere(() => items.stale(1));
      });
      expect(await later()).toBe('old');
      await eventually(() => expect(items.loads).toBe(2));
      expect(await items.stale(1)).toBe('new');
      await sleep(20);
    });

    it('holds a lock until the commit, and lets its own transaction in', async () => {
      const other = elsewhere(() => items.append(1, 'c'));
      let waiting!: Promise<void>;
      await transaction(async () => {
        await items.append(1, 'a');
        waiting = other();
        await sleep(50);
        await (savepoint ?? transaction)(() => items.append(1, 'b'));
      });
      await waiting;
      expect(await nameOf(1)).toBe('oldabc');
    });

    it('records an idempotent result at the commit, and frees its key at a rollback', async () => {
      await rollBack(transaction, () => items.insertOnce(5));
      const duplicate = elsewhere(() => items.insertOnce(5));
      let waiting!: Promise<number>;
      const results = await transaction(async () => {
        const first = await items.insertOnce(5);
        waiting = duplicate();
        return [first, await items.insertOnce(5)];
      });
      expect([...results, await waiting, await ids()]).toEqual([2, 2, 2, [5]]);
    });

    it('says when a rollback frees a key whose method has committed a transaction of its own', async () => {
      const warn = jest.spyOn(Logger.prototype, 'warn');
      await rollBack(transaction, () => items.insertOnce(6));
      await transaction(() => items.insertApart(10));
      expect(warn).not.toHaveBeenCalled();
      await rollBack(transaction, () => items.insertApart(20));
      expect(warn.mock.calls.join()).toMatch(/insertApart freed a key.*@Transactional\(\) above @Idempotent/);
    });

    it('keeps a key that was claimed in an independent transaction, whatever the outer one does', async () => {
      const insert = () => requiresNew(() => items.insertOnce(7));
      await rollBack(transaction, insert);
      expect([await transaction(insert), await ids()]).toEqual([1, [7]]);
    });

    more?.(() => app);

    // Last, since it replaces the app.
    it('warns once where the option is missing and would matter', async () => {
      const warn = jest.spyOn(Logger.prototype, 'warn');
      await boot({ transactions: false });
      await boot({}, []);
      expect(warn).not.toHaveBeenCalled();
      await boot({});
      expect(warn.mock.calls).toEqual([
        [expect.stringContaining(`transactions: '${library.option as string}'`)],
      ]);
    });
  });
}
