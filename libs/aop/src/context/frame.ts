import { AsyncLocalStorage } from 'node:async_hooks';
import { sharedState } from '../support/shared-state.js';
import type { Caller } from './caller.js';
import type { Cancellation } from './cancellation.js';
import type { Influences } from './influences.js';

/** Everything that travels with a call. A frame never changes: a nested scope gets a new one. */
export interface Frame {
  readonly caller: Caller | undefined;
  readonly cancellation: Cancellation | undefined;
  readonly influences: Influences | undefined;
  readonly slots: ReadonlyMap<symbol, unknown> | undefined;
}

export const EMPTY_FRAME: Frame = {
  caller: undefined,
  cancellation: undefined,
  influences: undefined,
  slots: undefined,
};

// Node starts tracking promises at the first `run`, so an app that opens no context pays nothing.
export const frames = sharedState('frames', () => new AsyncLocalStorage<Frame>());

export function currentFrame(): Frame {
  return frames.getStore() ?? EMPTY_FRAME;
}
