import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import type { TransactionSource } from '../transactions/transaction-source.js';

type Opener = (work: () => Promise<void>) => Promise<unknown>;

/** How `transactionContract` drives your library. Its functions are called only while a case runs. */
export interface TransactionHarness {
  /** What is under test: your source, or an app's `Transactions`. */
  source(): TransactionSource;
  /** Runs `work` in a transaction, which commits if it resolves. If it rejects, rolls back and rejects with its error. */
  transaction: Opener;
  /** Inserts a row as the app would: in the open transaction, if there is one. `id` is a UUID. */
  insert(id: string): Promise<unknown>;
  /** Looks for that row in the database, in the open transaction if there is one. */
  exists(id: string): Promise<boolean>;
  /** As `transaction`, for a savepoint in the open one. Leave it out if the library has none. */
  savepoint?: Opener;
  /** Like `transaction`, for an independent transaction inside another. Leave it out if the library has none. */
  requiresNew?: Opener;
}

/** One test for your runner: `it(title, run)`. */
export interface TransactionContractCase {
  /** The guarantee that it checks. */
  readonly title: string;
  /** Rejects if the guarantee does not hold. */
  readonly run: () => Promise<void>;
}

type Check = (source: TransactionSource, harness: TransactionHarness) => Promise<void>;

async function rollBack(open: Opener, work: () => unknown): Promise<void> {
  const undo = new Error('Roll back.');
  const failure = await open(async () => {
    await work();
    throw undo;
  }).then(
    () => new Error('The harness resolved, although the work had rejected.'),
    (error: unknown) => error,
  );
  if (failure !== undo) throw failure;
}

function record(source: TransactionSource, ends: boolean[]): void {
  source.onEnd(async (committed) => void ends.push(committed));
}

function latch(): { opened: Promise<void>; open: () => void } {
  let open!: () => void;
  return { opened: new Promise((resolve) => (open = resolve)), open };
}

const BASICS: Record<string, Check> = {
  'is open inside a transaction, and not before, beside or after it': async (source, harness) => {
    const { opened, open } = latch();
    const beside = opened.then(() => source.isOpen());
    assert.equal(source.isOpen(), false, 'open before');
    await harness.transaction(async () => {
      await harness.insert(randomUUID());
      assert.equal(source.isOpen(), true, 'not open inside');
      open();
      assert.equal(await beside, false, 'open beside');
    });
    assert.equal(source.isOpen(), false, 'open after');
  },

  'tells of a commit once others see it, and before the caller goes on': async (source, harness) => {
    const id = randomUUID();
    const seen: unknown[] = [];
    await harness.transaction(async () => {
      source.onEnd(async (committed) => {
        seen.push({ committed, visible: await source.runOutside(() => harness.exists(id)) });
      });
      await harness.insert(id);
    });
    assert.deepEqual(seen, [{ committed: true, visible: true }]);
  },

  'tells of a rollback': async (source, harness) => {
    const ends: boolean[] = [];
    await rollBack(harness.transaction, () => record(source, ends));
    assert.deepEqual(ends, [false]);
  },

  'tells each of many listeners once': async (source, harness) => {
    const ends: boolean[] = [];
    await harness.transaction(async () => {
      for (let count = 0; count < 50; count++) record(source, ends);
    });
    await harness.transaction(() => Promise.resolve());
    assert.deepEqual(ends, Array<boolean>(50).fill(true));
  },

  'keeps the listeners of two transactions apart': async (source, harness) => {
    const [kept, undone]: [boolean[], boolean[]] = [[], []];
    const { opened, open } = latch();
    const other = opened.then(() => rollBack(harness.transaction, () => record(source, undone)));
    await harness.transaction(async () => {
      record(source, kept);
      open();
      await other;
    });
    assert.deepEqual({ kept, undone }, { kept: [true], undone: [false] });
  },

  'runs work outside, while the caller stays inside': async (source, harness) => {
    const [before, during] = [randomUUID(), randomUUID()];
    await rollBack(harness.transaction, async () => {
      await harness.insert(before);
      assert.equal(
        source.runOutside(() => source.isOpen()),
        false,
        'the work is not run at once, outside',
      );
      const { opened, open } = latch();
      const outside = source.runOutside(() => opened.then(() => harness.exists(before)));
      await harness.insert(during);
      assert.equal(source.isOpen(), true, 'the caller has left its transaction');
      open();
      assert.equal(await outside, false, 'the work sees a row that is not committed');
    });
    assert.equal(await harness.exists(during), false, "the caller's write was not in its transaction");
  },

  'is not open for work that a transaction left behind, which can go on outside': async (source, harness) => {
    const id = randomUUID();
    const { opened, open } = latch();
    let later: Promise<unknown> | undefined;
    await harness.transaction(async () => {
      await harness.insert(id);
      later = opened.then(async () => ({
        isOpen: source.isOpen(),
        visible: await source.runOutside(() => harness.exists(id)),
      }));
    });
    open();
    assert.deepEqual(await later, { isOpen: false, visible: true });
  },
};

const savepointChecks = (savepoint: Opener): Record<string, Check> => ({
  'lets a released savepoint end as its transaction does': async (source, harness) => {
    const ends: boolean[] = [];
    const work = async (): Promise<void> => {
      const before = ends.length;
      await savepoint(async () => record(source, ends));
      assert.equal(ends.length, before, 'told before the transaction had ended');
    };
    await harness.transaction(work);
    await rollBack(harness.transaction, work);
    assert.deepEqual(ends, [true, false]);
  },

  'tells of a savepoint that is rolled back in a transaction that commits': async (source, harness) => {
    const [outer, inner]: [boolean[], boolean[]] = [[], []];
    await harness.transaction(async () => {
      record(source, outer);
      await rollBack(savepoint, () => savepoint(async () => record(source, inner)));
      record(source, outer);
    });
    assert.deepEqual({ outer, inner }, { outer: [true, true], inner: [false] });
  },
});

const independentChecks = (requiresNew: Opener): Record<string, Check> => ({
  'lets an independent transaction end by itself': async (source, harness) => {
    const [outer, inner]: [boolean[], boolean[]] = [[], []];
    await rollBack(harness.transaction, async () => {
      await requiresNew(async () => record(source, inner));
      assert.deepEqual(inner, [true]);
      record(source, outer);
    });
    assert.deepEqual({ outer, inner }, { outer: [false], inner: [true] });
  },
});

/** The tests that a `TransactionSource` must pass, for any test runner. They need two connections. */
export function transactionContract(harness: TransactionHarness): TransactionContractCase[] {
  const { savepoint, requiresNew } = harness;
  const checks = {
    ...BASICS,
    ...(savepoint && savepointChecks(savepoint)),
    ...(requiresNew && independentChecks(requiresNew)),
  };
  return Object.entries(checks).map(([title, check]) => ({
    title,
    run: async () => check(harness.source(), harness),
  }));
}
