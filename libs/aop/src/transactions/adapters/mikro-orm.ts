import { importPeer } from '../../options/peers.js';
import { requirePeer, WeavingError, type Providers } from '../../toolkit/index.js';
import type { OpenTransaction, TransactionAdapter } from '../../toolkit/transactions.js';
import { instancesOfClass } from './provided.js';
import { TrackedTransaction } from './tracked-transaction.js';

const PEER = ['@mikro-orm/core', "transactions: 'mikro-orm'"] as const;

/** The driver's object for a transaction or a savepoint. */
interface Handle {
  readonly isCommitted?: boolean;
}

interface EntityManager {
  getContext(validate: false): EntityManager;
  getTransactionContext(): Handle | undefined;
  getEventManager(): { registerSubscriber(subscriber: object): void };
  fork(): EntityManager;
}

interface Core {
  TransactionContext: { create<Result>(em: EntityManager, work: () => Result): Result };
}

interface TransactionEvent {
  readonly em: EntityManager;
  readonly transaction?: Handle;
}

/** Hears MikroORM's transaction events, which it sends for savepoints too. */
class Subscriber {
  private readonly tracked = new WeakMap<Handle, TrackedTransaction>();
  private readonly parents = new WeakMap<EntityManager, TrackedTransaction | undefined>();

  /** Only this event names the transaction that a savepoint is a part of. */
  beforeTransactionStart({ em, transaction }: TransactionEvent): void {
    this.parents.set(em, transaction && this.track(transaction, em));
  }

  afterTransactionStart({ em, transaction }: TransactionEvent): void {
    if (transaction) this.tracked.set(transaction, new TrackedTransaction(this.parents.get(em)));
  }

  afterTransactionCommit({ transaction }: TransactionEvent): Promise<void> | undefined {
    return transaction && this.tracked.get(transaction)?.end(true);
  }

  // No event follows a rollback on a lost connection. This one also comes when a subscriber throws after the commit.
  beforeTransactionRollback({ transaction }: TransactionEvent): Promise<void> | undefined {
    return transaction && this.tracked.get(transaction)?.end(transaction.isCommitted === true);
  }

  track(handle: Handle, em: EntityManager): TrackedTransaction {
    if (!this.tracked.has(handle)) {
      // It began before the app's start, or on a fork with an event manager of its own.
      em.getEventManager().registerSubscriber(this);
      this.tracked.set(handle, new TrackedTransaction());
    }
    return this.tracked.get(handle)!;
  }
}

function managersOf(providers: Providers): EntityManager[] {
  return instancesOfClass<{ em?: EntityManager }>(providers, 'MikroORM').flatMap(({ em }) => em ?? []);
}

/** The context of another copy means nothing to the app's managers, so `runOutside` would stay in the transaction. */
function checkSameCopy({ TransactionContext }: Core, em: EntityManager): void {
  const fork = em.fork();
  if (TransactionContext.create(fork, () => em.getContext(false)) === fork) return;
  throw new WeavingError(
    "AopModule has transactions: 'mikro-orm', but the app runs on another copy of @mikro-orm/core than the one that " +
      'nestjs-weft loads. If you bundle the app, keep @mikro-orm/* out of the bundle. Otherwise run "npm dedupe".',
  );
}

/** For MikroORM's `em.transactional()`, `@Transactional()` and `em.begin()`. */
export class MikroOrmAdapter implements TransactionAdapter {
  private readonly subscriber = new Subscriber();
  private managers: EntityManager[] | undefined;
  private core: Core | undefined;

  static isUsedBy(providers: Providers): boolean {
    return managersOf(providers).length > 0;
  }

  constructor(private readonly providers: Providers) {}

  async start(): Promise<void> {
    this.managers = managersOf(this.providers);
    if (this.managers.length === 0) {
      throw new WeavingError(
        "AopModule has transactions: 'mikro-orm', but no provider is a MikroORM. Import MikroOrmModule.forRoot().",
      );
    }
    for (const em of this.managers) em.getEventManager().registerSubscriber(this.subscriber);
    this.core = await importPeer<Core>(...PEER);
    for (const em of this.managers) checkSameCopy(this.core, em);
  }

  open(): OpenTransaction[] {
    return this.current().flatMap((em) => {
      const handle = em.getTransactionContext();
      return (handle && this.subscriber.track(handle, em).nearestOpen()) ?? [];
    });
  }

  // A fork has no transaction and an empty identity map, and the injected manager follows `TransactionContext`.
  // Also where none is open, since the caller may yet call `begin()` on its own manager.
  runOutside<Result>(work: () => Result): Result {
    return this.current().reduce<() => Result>((inner, em) => {
      const { TransactionContext } = (this.core ??= requirePeer<Core>(...PEER));
      return () => TransactionContext.create(em.fork(), inner);
    }, work)();
  }

  /** The managers that the running code gets, one for each database. */
  private current(): EntityManager[] {
    return (this.managers ?? managersOf(this.providers)).map((em) => em.getContext(false));
  }
}
