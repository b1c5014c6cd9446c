/**
 * Your own adapter for the library that opens the app's transactions. Test it with `transactionContract` from
 * `nestjs-weft/testing`.
 */
export interface TransactionSource {
  /**
   * Whether the running code is in a transaction. It is `false` for work that continues after its transaction has
   * ended.
   */
  isOpen(): boolean;
  /**
   * Calls `listener` once, after the open transaction has committed or rolled back, and awaits it before the code that
   * opened the transaction goes on. The listener never rejects. This is only called while `isOpen()` is true.
   */
  onEnd(listener: (committed: boolean) => Promise<void>): void;
  /** Calls `work` at once and returns its result. `work`, and all that it starts, is in no transaction. */
  runOutside<Result>(work: () => Result): Result;
  /**
   * Any object that identifies the open transaction, and is the same in its savepoints. Without this method, a second
   * `@Lock` or `@Idempotent` call with the same key in one transaction waits for that transaction, and is rejected.
   */
  current?(): object | undefined;
}

const METHODS = ['isOpen', 'onEnd', 'runOutside'] as const;

export function missingMethodsOf(source: unknown): string[] {
  return METHODS.filter(
    (name) => typeof (source as Partial<TransactionSource> | null)?.[name] !== 'function',
  );
}
