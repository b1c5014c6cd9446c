import { copyText } from './state-keys.js';

/** What {@link KeyedStates} keeps for one key. */
export interface KeyedState {
  /** How important it is to keep this state. At zero, it can be dropped without loss. */
  worth(time: number): number;
}

const SWEEP_EVERY = 60_000;
const SMALLEST_SWEEP = 64;
const KEPT_WHEN_FULL = 0.75;

/**
 * State by key, for keys that callers control. It needs no timer: calls clean it up from time to time.
 *
 * When it is full, it drops the states with the lowest `worth`, and among equals the newest. So a flood of new keys
 * evicts only new keys. With LRU eviction, it would evict all the others.
 */
export class KeyedStates<State extends KeyedState> {
  private states = new Map<string, State>();
  private sweepAtSize = 0;
  private sweepAtTime = 0;

  constructor(
    private readonly maxKeys: number,
    private readonly onOverflow?: () => void,
  ) {}

  get size(): number {
    return this.states.size;
  }

  values(): IterableIterator<State> {
    return this.states.values();
  }

  /** The state of a key. `time` is a reading of `monotonicNow()`. */
  get(key: string, time: number): State | undefined {
    if (time >= this.sweepAtTime) this.sweep(time);
    return this.states.get(key);
  }

  /** Stores a new state, and returns it. */
  add(key: string, state: State, time: number): State {
    if (this.states.size >= this.sweepAtSize) this.sweep(time);
    this.states.set(copyText(key), state);
    return state;
  }

  private sweep(time: number): void {
    const worths = new Float64Array(this.states.size);
    let index = 0;
    for (const state of this.states.values()) worths[index++] = state.worth(time);
    const room = this.states.size >= this.maxKeys ? Math.floor(this.maxKeys * KEPT_WHEN_FULL) : Infinity;
    // The worth of the best state that finds no room, and how many of its equals do.
    const bar = room < worths.length ? worths.toSorted()[worths.length - room - 1]! : 0;
    let equals = bar === 0 ? 0 : worths.reduce((left, worth) => (worth > bar ? left - 1 : left), room);
    index = 0;
    for (const key of this.states.keys()) {
      const worth = worths[index++]!;
      if (worth < bar || (worth === bar && equals-- <= 0)) this.states.delete(key);
    }
    if (bar > 0) this.onOverflow?.();
    this.sweepAtSize = Math.min(this.maxKeys, Math.max(SMALLEST_SWEEP, this.states.size * 2));
    this.sweepAtTime = time + SWEEP_EVERY;
  }
}
