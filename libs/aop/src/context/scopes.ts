import type { CallerMemory } from './caller.js';
import type { Cancellation } from './cancellation.js';
import { currentFrame, frames, slotValue, withSlot } from './frame.js';
import type { AmbientValue, Dependency } from './influences.js';

/** The cancellation of the running call. Unlike `currentSignal()`, it creates no signal. */
export function currentCancellation(): Cancellation | undefined {
  return currentFrame().cancellation;
}

/** Tells any enclosing `@Cache` that the result depends on the current user, so each user gets their own entry. */
export function dependOnCaller(): void {
  currentFrame().influences?.addCaller();
}

/** Tells any enclosing `@Cache` that the result is valid only while `dependency` does not change. */
export function dependOn(dependency: Dependency): void {
  currentFrame().influences?.addDependency(dependency, dependency.current());
}

/** Storage that lasts for the current request or `runWithContext`. `undefined` outside both. */
export function callerMemory(): CallerMemory | undefined {
  return currentFrame().caller;
}

/** Holds your own value in the async context. A cached method that reads it gets an entry for each value. */
export class ContextSlot<Value> {
  private readonly key: symbol;
  private readonly ambient: AmbientValue | undefined;

  /**
   * Slots with the same name are the same slot.
   * @param options `affectsResults: false` hides the slot from `@Cache`. Use it for a value such as a request id.
   */
  constructor(name: string, options?: { affectsResults?: boolean }) {
    const key = (this.key = Symbol.for(`nestjs-weft:slot:${name}`));
    const ambient = { key, name: `the ContextSlot '${name}'`, peek: () => slotValue(key) };
    this.ambient = options?.affectsResults === false ? undefined : ambient;
  }

  /** The value of the nearest enclosing `run`. */
  get(): Value | undefined {
    const value = slotValue(this.key);
    if (this.ambient !== undefined) currentFrame().influences?.addAmbient(this.ambient, value);
    return value as Value | undefined;
  }

  /** Runs `work`, and all that it starts, with `value` in the slot. */
  run<Result>(value: Value, work: () => Result): Result {
    const { caller, cancellation, influences, slots } = currentFrame();
    const filled = withSlot(slots, this.key, value, this.ambient !== undefined);
    return frames.run({ caller, cancellation, influences, slots: filled }, work);
  }
}
