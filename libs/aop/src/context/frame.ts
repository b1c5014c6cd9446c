import { AsyncLocalStorage } from 'node:async_hooks';
import { sharedState } from '../copies/shared-state.js';
import type { Caller } from './caller.js';
import type { Cancellation } from './cancellation.js';
import type { Influences } from './influences.js';

/** A list, since a frame has few slots and a Map would cost more to make than the rest of a request's context. */
export interface Slot {
  readonly key: symbol;
  readonly value: unknown;
  /** Whether a cached method that reads it has an entry for each value. */
  readonly affectsResults: boolean;
  readonly outer: Slot | undefined;
}

/** The async context of a call. A frame never changes: a nested scope gets a new one. */
export interface Frame {
  readonly caller: Caller | undefined;
  readonly cancellation: Cancellation | undefined;
  readonly influences: Influences | undefined;
  readonly slots: Slot | undefined;
}

export const EMPTY_FRAME: Frame = {
  caller: undefined,
  cancellation: undefined,
  influences: undefined,
  slots: undefined,
};

// Node starts tracking promises at the first `run`, so an app that opens no context pays nothing.
export const frames = sharedState('frames', () => new AsyncLocalStorage<Frame>());

/** Runs `work` outside any call, so that a timer which it starts keeps no request alive. */
export function runWithoutContext<Result>(work: () => Result): Result {
  return frames.getStore() === undefined ? work() : frames.run(EMPTY_FRAME, work);
}

/** The frame of the running call. Unlike `currentContext()`, reading it never makes a cache entry per-user. */
export function currentFrame(): Frame {
  return frames.getStore() ?? EMPTY_FRAME;
}

/** Holds the request that a call belongs to. */
export const REQUEST_SLOT = Symbol.for('nestjs-weft:slot:request');

/** Runs `work` as the current caller, with every `ContextSlot` empty. For work that may outlast the call. */
export function runWithoutSlots<Result>(work: () => Result): Result {
  const request = slotValue(REQUEST_SLOT);
  const slots = request === undefined ? undefined : withSlot(undefined, REQUEST_SLOT, request);
  return frames.run({ ...currentFrame(), slots }, work);
}

export function slotValue(key: symbol): unknown {
  let slot = currentFrame().slots;
  while (slot !== undefined && slot.key !== key) slot = slot.outer;
  return slot?.value;
}

/** It replaces an earlier slot of that key, so that a job which starts its next run does not grow the list. */
export function withSlot(slots: Slot | undefined, key: symbol, value: unknown, affectsResults = false): Slot {
  if (slots === undefined || slots.key === key) return { key, value, affectsResults, outer: slots?.outer };
  const outer = withSlot(slots.outer, key, value, affectsResults);
  return { key: slots.key, value: slots.value, affectsResults: slots.affectsResults, outer };
}
