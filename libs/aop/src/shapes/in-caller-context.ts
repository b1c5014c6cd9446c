import { defer, tap, type MonoTypeOperatorFunction, type Observable } from 'rxjs';
import { captureScope } from '../context/async-scope.js';
import { currentFrame } from '../context/frame.js';
import type { OnceLogger } from '../errors/once-logger.js';
import { deliverInScope } from './streams.js';

/**
 * An RxJS operator: the operators after it run in the subscriber's context. Without it, an operator after a shared
 * Subject runs in the context of the code that emitted, with that caller's roles and tenant.
 */
export function inCallerContext<Item>(): MonoTypeOperatorFunction<Item> {
  return (source) => defer(() => deliverInScope(source, captureScope()));
}

/** Warns where an item of `source` arrives as a principal other than its subscriber. */
export function warnOfOtherCallers(
  source: Observable<unknown>,
  label: string,
  log: OnceLogger,
): Observable<unknown> {
  let hasWarned = false;
  return defer(() => {
    const subscriber = currentFrame().caller;
    if (subscriber === undefined) return source;
    const check = (): void => {
      const emitter = currentFrame().caller;
      if (hasWarned || emitter === undefined || emitter === subscriber) return;
      const id = emitter.read('principal')?.id;
      if (id === undefined || id === subscriber.read('principal')?.id) return;
      hasWarned = true;
      log.warn(
        'other-caller',
        `${label} delivered an item of its stream as another user than the one who subscribed. Operators behind a ` +
          "shared Subject run as whoever emitted, so @Authorize there checks the wrong user's roles. " +
          'Put inCallerContext() first in the pipe: subject.pipe(inCallerContext(), …).',
      );
    };
    return source.pipe(tap(check));
  });
}
