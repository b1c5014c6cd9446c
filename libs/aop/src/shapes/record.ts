import { from, Observable, Subject, takeUntil } from 'rxjs';
import { deferIn, resolveIn } from './convert.js';
import { shapeOf, type ShapeSoFar } from './shape.js';
import { interceptIterable } from './streams.js';

/** Records the result of one run of a method, for other calls that wait for it or come later. */
export interface ResultRecorder {
  /** The result, or an item of the stream. */
  add(item: unknown): void;
  /** The result is complete. If this returns a promise, the consumer waits for it where it can. */
  complete(): Promise<void> | undefined;
  /** Handles an error: returns a replacement result in the method's shape, or throws the error. */
  fail(error: unknown): unknown;
  /** What was recorded is incomplete, and must be dropped. */
  discard(): void;
  /** Sets whether other calls should wait for this run. */
  setJoinable(isJoinable: boolean): void;
  /** The stream may never end, so the waiting calls must stop waiting. */
  dismissWaiters(): void;
  /** The consumer has stopped reading. Calls `stop` as soon as no other call waits for the run. */
  leave(stop: () => void): void;
}

/** It outlives its subscriber for as long as others wait for it. */
function recordObservable(source: Observable<unknown>, recorder: ResultRecorder): Observable<unknown> {
  let isTaken = false;
  // Where the shape was not declared, the chain runs before anyone subscribes, and perhaps nobody ever does.
  recorder.setJoinable(false);
  return new Observable((subscriber) => {
    if (isTaken) return source.subscribe(subscriber);
    isTaken = true;
    recorder.setJoinable(true);
    const stop = new Subject<void>();
    let hasEmitted = false;
    let isEmitting = false;
    const leave = (): void => recorder.leave(() => stop.next());
    // `firstValueFrom` leaves within the one item of a source that is about to complete, such as HttpService's.
    subscriber.add(() => (isEmitting ? queueMicrotask(leave) : leave()));
    const guarded = (step: () => void): void => {
      try {
        step();
      } catch (error) {
        recorder.discard();
        subscriber.error(error);
        stop.next();
      }
    };
    source.pipe(takeUntil(stop)).subscribe({
      next: (item) =>
        guarded(() => {
          if (hasEmitted && subscriber.closed) {
            recorder.discard();
            return stop.next();
          }
          if (!hasEmitted) queueMicrotask(() => recorder.dismissWaiters());
          hasEmitted = isEmitting = true;
          recorder.add(item);
          subscriber.next(item);
          isEmitting = false;
        }),
      error: (error) => guarded(() => (recorder.fail(error) as Observable<unknown>).subscribe(subscriber)),
      complete: () =>
        guarded(() => {
          void recorder.complete();
          subscriber.complete();
        }),
    });
    return undefined;
  });
}

/** Only an iteration that ran to its end is recorded. */
function recordIterable(source: AsyncIterable<unknown>, recorder: ResultRecorder): AsyncIterable<unknown> {
  let substitute: AsyncIterator<unknown> | undefined;
  recorder.dismissWaiters();
  return interceptIterable(source, async (pull, step) => {
    if (step !== 'next') {
      recorder.discard();
      substitute = undefined;
      return pull();
    }
    if (substitute !== undefined) return substitute.next();
    let result: IteratorResult<unknown>;
    try {
      result = await pull();
    } catch (error) {
      substitute = (recorder.fail(error) as AsyncIterable<unknown>)[Symbol.asyncIterator]();
      return substitute.next();
    }
    if (result.done !== true) recorder.add(result.value);
    // A replay could not give a generator's return value.
    else if (result.value !== undefined) recorder.discard();
    else await recorder.complete();
    return result;
  });
}

/** Returns `result` in the same shape, and passes its value or items to `recorder`. */
export function recordResult(result: unknown, recorder: ResultRecorder): unknown {
  const deliver = (value: unknown): Promise<void> | undefined => {
    recorder.add(value);
    return recorder.complete();
  };
  switch (shapeOf(result)) {
    case 'promise':
      return (result as Promise<unknown>).then(
        (value) => deliver(value)?.then(() => value) ?? value,
        (error: unknown) => recorder.fail(error),
      );
    case 'observable':
      return recordObservable(result as Observable<unknown>, recorder);
    case 'iterable':
      return recordIterable(result as AsyncIterable<unknown>, recorder);
    default:
      void deliver(result);
      return result;
  }
}

/** Whether two calls can share one run. Not for a synchronous value, or an iterable, which runs at its reader's pace. */
export function canShareRun(shape: ShapeSoFar): boolean {
  return shape !== 'value' && shape !== 'iterable';
}

/** Runs `work` now. For an Observable it runs on each subscription instead, so nothing starts without a subscriber. */
export function whenSubscribed(shape: ShapeSoFar, work: () => unknown): unknown {
  return shape === 'observable' ? deferIn(shape, work) : work();
}

/** Returns one recorded value in the given shape. It must not be a thenable: for speed, that is not checked. */
export function replayValue(shape: ShapeSoFar, value: unknown): unknown {
  return shape === 'promise' ? Promise.resolve(value) : resolveIn(shape, value);
}

/** Returns the recorded items as a stream. */
export function replayItems(shape: ShapeSoFar, items: readonly unknown[]): unknown {
  if (shape === 'observable') return from(items);
  return (async function* () {
    yield* items;
  })();
}
