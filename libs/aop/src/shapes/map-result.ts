import { concatMap, filter, isObservable, of } from 'rxjs';
import { isAsyncIterable, isPromise, isThenable } from './shape.js';
import { interceptIterable } from './streams.js';

/** Return this from a {@link ResultMapper} to drop an item from the stream. */
export const SKIP_ITEM: unique symbol = Symbol.for('nestjs-weft:skip-item');

/** Functions that transform a result. Each may return a promise. */
export interface ResultMapper {
  /**
   * For a result that is not a stream.
   * @param isAwaited Whether the method returned it in a promise.
   */
  value(value: unknown, isAwaited: boolean): unknown;
  /** For each item of a stream. */
  item(item: unknown): unknown;
}

function mapIterable(source: AsyncIterable<unknown>, mapper: ResultMapper): AsyncIterable<unknown> {
  const iterator = interceptIterable(source, (pull) => pull());
  return interceptIterable(iterator, async (pull) => {
    for (let step = await pull(); ; step = await iterator.next()) {
      if (step.done === true) return step;
      try {
        const value = await mapper.item(step.value);
        if (value !== SKIP_ITEM) return { done: false, value };
      } catch (error) {
        await iterator.return!().catch(() => undefined);
        throw error;
      }
    }
  });
}

function map(result: unknown, mapper: ResultMapper, isAwaited: boolean): unknown {
  if (isThenable(result)) return Promise.resolve(result).then((value) => map(value, mapper, true));
  if (isAsyncIterable(result) && !isObservable(result)) return mapIterable(result, mapper);
  if (!isObservable(result)) return mapper.value(result, isAwaited);
  return result.pipe(
    concatMap((item) => {
      const mapped = mapper.item(item);
      return isPromise(mapped) ? mapped : of(mapped);
    }),
    filter((item) => item !== SKIP_ITEM),
  );
}

/**
 * Passes a result's value or items through `mapper`. Unlike `watchResult`, it runs a query builder and wraps a Subject
 * or a cursor. Returning one unchanged would expose data that the mapper has not seen.
 */
export function mapResult(result: unknown, mapper: ResultMapper): unknown {
  return map(result, mapper, false);
}
