import { Logger } from '@nestjs/common';
import {
  describeValue,
  errorStackOf,
  runWithCancellation,
  summarizeError,
  WeavingError,
} from '../toolkit/index.js';
import { transactionalApps } from '../toolkit/transactions.js';

async function runLogged(work: () => unknown): Promise<void> {
  try {
    await work();
  } catch (error) {
    new Logger('Transactions').error(
      `The work of afterCommit() failed: ${summarizeError(error).message}`,
      errorStackOf(error),
    );
  }
}

/**
 * Starts `work` once the open transaction has committed, and never after a rollback. Outside a transaction it starts at
 * once. It is not awaited, and its failure is logged. It needs the `transactions` option of `AopModule`.
 */
export function afterCommit(work: () => unknown): void {
  if (typeof work !== 'function') {
    throw new WeavingError(
      `afterCommit() needs a function, but got ${describeValue(work)}. Write afterCommit(() => …).`,
    );
  }
  // Not awaited: the transaction may still hold its connection, and the work may need one from a full pool.
  // And with no signal, since the call that asked for it is over.
  const start = (): void => void runWithCancellation(undefined, () => runLogged(work));
  for (const transactions of transactionalApps) {
    if (transactions.afterEnd((committed) => committed && start())) return;
  }
  start();
}
