import type { Cancellation } from '../context/cancellation.js';
import { currentFrame, frames, type Frame } from '../context/frame.js';
import { keepInScope } from './streams.js';

/** Runs `work` in a frame. An Observable or async iterable that it returns does its later work there too. */
export function runInFrame<Result>(frame: Frame, work: () => Result): Result {
  const result = frames.run(frame, work);
  if (typeof result !== 'object' || result instanceof Promise) return result;
  return keepInScope(result, (step) => frames.run(frame, step));
}

/** Runs `work` so that `currentSignal()` follows `cancellation`. With `undefined`, it has no signal. */
export function runWithCancellation<Result>(
  cancellation: Cancellation | undefined,
  work: () => Result,
): Result {
  const { caller, influences, slots } = currentFrame();
  return runInFrame({ caller, cancellation, influences, slots }, work);
}

/** Runs `work` as the current caller, but hides what it reads from any enclosing `@Cache`. */
export function runUnobserved<Result>(work: () => Result): Result {
  const frame = currentFrame();
  return frame.influences === undefined ? work() : runInFrame({ ...frame, influences: undefined }, work);
}
