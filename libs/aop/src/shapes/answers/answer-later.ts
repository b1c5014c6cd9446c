import { Observable } from 'rxjs';
import type { WaitingShape } from '../shape.js';
import type { Timer, Timers } from '../../time/timers.js';
import type { Answer } from './answer.js';
import { iterableAnswer } from './iterable-answer.js';
import { ObservableAnswer } from './observable-answer.js';
import { PromiseAnswer } from './promise-answer.js';

/** Returns a result in the given shape, which `begin` must settle. For a stream, `begin` runs when it is consumed. */
export function answerLater(shape: WaitingShape, begin: (answer: Answer) => void): unknown {
  const start = (answer: Answer): void => answer.run(() => begin(answer));
  switch (shape) {
    case 'promise':
      return new Promise((resolve, reject) => start(new PromiseAnswer(resolve, reject)));
    case 'observable':
      return new Observable((subscriber) => start(new ObservableAnswer(subscriber)));
    case 'iterable':
      return iterableAnswer(begin);
  }
}

interface Pause {
  readonly delay: number;
  readonly proceed: () => void;
  readonly atShutdown: () => void;
  /** The caller aborted, or the consumer left. */
  readonly abandoned?: (() => void) | undefined;
}

/** Delays a call. */
export function delayAnswer(
  answer: Answer,
  timers: Timers,
  { delay, proceed, atShutdown, abandoned }: Pause,
): void {
  const timer: Timer = timers.start(
    delay,
    () => resume(proceed),
    () => resume(atShutdown),
  );
  const resume = answer.wait(() => {
    timer.stop();
    abandoned?.();
  });
}
