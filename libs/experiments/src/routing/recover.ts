import { interceptIterable, shapeOf, type Call } from 'nestjs-weft';
import { AsyncResource } from 'node:async_hooks';
import { catchError, defer, tap, type Observable } from 'rxjs';

type Recovery = (error: unknown) => unknown;

function recoverObservable(source: Observable<unknown>, call: Call, recovery: Recovery): Observable<unknown> {
  return defer(() => {
    let emitted = false;
    return source.pipe(
      tap(() => (emitted = true)),
      // An error can come from anywhere, and the next trial must run for this caller.
      catchError(
        AsyncResource.bind((error: unknown) => {
          if (emitted) throw error;
          return call.resolve(recovery(error)) as Observable<unknown>;
        }),
      ),
    );
  });
}

function recoverIterable(
  source: AsyncIterable<unknown>,
  call: Call,
  recovery: Recovery,
): AsyncIterable<unknown> {
  let current = source[Symbol.asyncIterator]();
  let mayRecover = true;
  const switching: AsyncIterator<unknown, unknown, unknown> = {
    next: (input) => current.next(input),
    return: async (input) => current.return?.(input) ?? { done: true, value: input },
    throw: async (input) => current.throw?.(input) ?? Promise.reject(input),
  };
  return interceptIterable({ [Symbol.asyncIterator]: () => switching }, async (pull, step) => {
    if (step !== 'next') mayRecover = false;
    try {
      return await pull();
    } catch (error) {
      if (!mayRecover) throw error;
      current = (call.resolve(recovery(error)) as AsyncIterable<unknown>)[Symbol.asyncIterator]();
      return await pull();
    } finally {
      mayRecover = false;
    }
  });
}

/** Answers with `recovery` where `attempt` fails before it has delivered anything, in any shape. */
export function recover(call: Call, attempt: () => unknown, recovery: Recovery): unknown {
  let result: unknown;
  try {
    result = attempt();
  } catch (error) {
    return recovery(error);
  }
  switch (shapeOf(result)) {
    case 'promise':
      return (result as Promise<unknown>).catch(recovery);
    case 'observable':
      return recoverObservable(result as Observable<unknown>, call, recovery);
    case 'iterable':
      return recoverIterable(result as AsyncIterable<unknown>, call, recovery);
    default:
      return result;
  }
}
