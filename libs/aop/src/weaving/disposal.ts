import { Logger } from '@nestjs/common';
import { sharedState } from '../copies/shared-state.js';
import type { JoinPoint } from './join-point.js';

/** Why advice is disposed: its method was released, as by `Weaver.release`, or the app is closing. */
export type DisposeReason = 'release' | 'shutdown';

/** An optional addition to an advice function or to hooks. */
export interface DisposableAdvice {
  /** Runs once, to clean up what `advise` set up. The shutdown waits for a promise, and a failure is logged. */
  dispose?(reason: DisposeReason): unknown;
}

type Dispose = (reason: DisposeReason) => unknown;

const pending = sharedState('disposals', () => new WeakMap<JoinPoint, Dispose[]>());

export function onDispose(joinPoint: JoinPoint, dispose: Dispose): void {
  pending.set(joinPoint, [dispose, ...(pending.get(joinPoint) ?? [])]);
}

/**
 * Runs `forget` when a method is released while its app keeps running. Use it in a registry that outlives the method,
 * and has no advice to put a `dispose` on.
 */
export function onRelease(joinPoint: JoinPoint, forget: () => void): void {
  onDispose(joinPoint, (reason) => reason === 'release' && forget());
}

/** Ends all advice of a method, innermost first. What is synchronous has happened when this returns. It never fails. */
export async function disposeAdvice(joinPoint: JoinPoint, reason: DisposeReason): Promise<void> {
  const disposals = pending.get(joinPoint) ?? [];
  pending.delete(joinPoint);
  await Promise.all(
    disposals.map(async (dispose) => {
      try {
        await dispose(reason);
      } catch (error) {
        const stack = (error as Error | undefined)?.stack;
        new Logger('Weaver').error(`An aspect's dispose() on ${joinPoint.label} failed.`, stack);
      }
    }),
  );
}
