// Ways to step in when an attempt has ended. A promise that succeeds pays for one promise more, and for no `Answer`.
import { answerLater } from './answers/answer-later.js';
import type { Answer } from './answers/answer.js';
import { unwrapOutcome } from './outcome.js';
import type { CallShape, WaitingShape } from './shape.js';

/** Uses the result of `recovery` if `result` fails before it has delivered anything. */
export function recoverResult(
  shape: CallShape,
  result: unknown,
  recovery: (error: unknown) => unknown,
): unknown {
  if (shape === 'value') return result;
  if (shape === 'promise') return Promise.resolve(result).then(undefined, recovery);
  return answerLater(shape, (answer) =>
    answer.follow(() => result, { failed: (error) => answer.follow(() => recovery(error)) }),
  );
}

/**
 * Like `answerLater`, when the first attempt has already started: `begin` must pass `first` to `answer.follow`.
 * @param judgesValues If `false`, a promise that resolves is the call's result, and `begin` does not run.
 */
export function answerAfter(
  shape: WaitingShape,
  result: unknown,
  begin: (answer: Answer, first: () => unknown) => void,
  judgesValues: boolean,
): unknown {
  const later = (first: () => unknown): unknown => answerLater(shape, (answer) => begin(answer, first));
  if (shape !== 'promise') return later(() => result);
  return Promise.resolve(result).then(
    judgesValues ? (value) => later(() => value) : undefined,
    (error: unknown) => later(() => unwrapOutcome({ error })),
  );
}

/** Gets a function that fails the call. Returns a function to run when the call has ended, for any reason. */
export type Interrupter = (fail: (error: unknown) => void) => (consumerLeft: boolean) => void;

/**
 * Returns `result` in the same shape, and lets `interrupter` fail it early. A stream is then closed, and has ended. A
 * promise cannot be stopped, so it has ended only when it settles.
 */
export function interruptible(shape: WaitingShape, result: unknown, interrupter: Interrupter): unknown {
  if (shape !== 'promise') {
    return answerLater(shape, (answer) => {
      const end = interrupter((error) => answer.fail(error));
      if (answer.ended) end(false);
      else answer.onEnd(end);
      answer.follow(() => result);
    });
  }
  return new Promise((resolve, reject) => {
    const end = interrupter(reject);
    Promise.resolve(result).then(
      (value) => {
        end(false);
        resolve(value);
      },
      (error: unknown) => {
        end(false);
        reject(error);
      },
    );
  });
}
