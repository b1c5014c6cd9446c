import { lastValueFrom, Observable, take, takeUntil, tap } from 'rxjs';
import type { Cancellation } from '../context/cancellation.js';
import type { CallShape } from './shape.js';

/** How far to read a stream, and what to do with its items. */
export interface ResultConsumer {
  /** Gets each item. */
  readonly each?: (item: unknown) => unknown;
  /** The maximum number of items to read. Default: all. */
  readonly mostItems?: number;
  /** Ends the reading when it aborts. */
  readonly cancellation?: Cancellation;
}

/** Runs a result to its end, for work that has no caller to consume it. Resolves to its value, or a stream's last item. */
export async function consumeResult(
  shape: CallShape,
  result: unknown,
  { each, mostItems = Infinity, cancellation }: ResultConsumer = {},
): Promise<unknown> {
  if (shape === 'observable') {
    const aborted = new Observable((subscriber) => cancellation?.onAbort(() => subscriber.next(undefined)));
    const items = (result as Observable<unknown>).pipe(take(mostItems), takeUntil(aborted), tap(each));
    return lastValueFrom(items, { defaultValue: undefined });
  }
  if (shape !== 'iterable') return result;
  let last: unknown;
  let count = 0;
  for await (last of result as AsyncIterable<unknown>) {
    each?.(last);
    if (++count >= mostItems || cancellation?.aborted) break;
  }
  return last;
}
