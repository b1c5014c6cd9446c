import {
  copyText,
  KeyedStates,
  monotonicNow,
  stateKeyText,
  type KeyedState,
  type Route,
  type StateKey,
} from '../../toolkit/index.js';
import type { CircuitOptions } from './circuit-breaker.options.js';
import { Circuit } from './circuit.js';

/** Selects some of a breaker's circuits. An omitted field matches all. */
export interface CircuitSelector {
  /** What the breaker's `by` returns. */
  key?: StateKey;
  /** The key of an experiment's trial, or of its control. */
  trial?: string | undefined;
}

/** Where a circuit stands among those of its breaker. */
export interface Place {
  readonly keyText: string | undefined;
  readonly key: string | number | undefined;
  readonly trial: string | undefined;
}

const FORGOTTEN_AFTER = 600_000;

export function placeOf({ key, trial }: CircuitSelector): Place {
  if (key === undefined) return { keyText: undefined, key, trial };
  const text = copyText(stateKeyText(key));
  return { keyText: text, key: typeof key === 'number' ? key : text, trial };
}

export function covers(wide: Place, { keyText, trial }: Place): boolean {
  return (wide.keyText ?? keyText) === keyText && (wide.trial ?? trial) === trial;
}

export class PlacedCircuit extends Circuit implements KeyedState {
  constructor(
    options: CircuitOptions,
    public place: Place,
    /** Whether something stands in for the method itself. */
    readonly servesTrial: boolean,
  ) {
    super(options);
  }

  worth(time: number): number {
    const { window, openFor } = this.options;
    const remembered = FORGOTTEN_AFTER + openFor + (typeof window === 'number' ? window : 0);
    if (time - this.lastUsed > remembered) return 0;
    if (this.kind !== 'closed') return 2;
    const { failures } = this.counts(time);
    return (failures + 1) / (failures + 2);
  }
}

/** The circuits under one name: one for each key and trial. */
export class Breaker {
  readonly methods: string[] = [];
  /** Orders, not states, so that they also hold for keys and trials that have had no call yet. */
  forced: Place[] = [];
  private main: PlacedCircuit | undefined;
  private others!: KeyedStates<PlacedCircuit>;

  constructor(
    readonly name: string,
    public options: CircuitOptions,
    readonly keyed: boolean,
  ) {
    this.setUp(options);
  }

  /** Starts afresh under other options, for a breaker that so far was only named. */
  setUp(options: CircuitOptions): void {
    this.options = options;
    this.main = this.keyed ? undefined : new PlacedCircuit(options, placeOf({}), false);
    this.others = new KeyedStates(options.maxKeys);
  }

  get circuits(): PlacedCircuit[] {
    return [...(this.main ? [this.main] : []), ...this.others.values()];
  }

  circuitFor(route: Route | undefined, key: unknown): PlacedCircuit {
    // The control is the method itself, whether or not an experiment sent the call there.
    const partition = route?.invoke === undefined ? undefined : `${route.experiment}\n${route.partition}`;
    const circuit = (partition === undefined ? this.main : undefined) ?? this.lookUp(partition, key);
    if (route !== undefined && circuit.place.trial === undefined) {
      circuit.place = { ...circuit.place, trial: route.trial };
    }
    return circuit;
  }

  isForced(place: Place): boolean {
    return this.forced.length > 0 && this.forced.some((order) => covers(order, place));
  }

  private lookUp(partition: string | undefined, key: unknown): PlacedCircuit {
    const id = `${partition?.length ?? ''}:${partition ?? ''}${this.keyed ? stateKeyText(key) : ''}`;
    const time = monotonicNow();
    let circuit = this.others.get(id, time);
    if (circuit === undefined) {
      const place = placeOf(this.keyed ? { key: (key ?? null) as StateKey } : {});
      circuit = this.others.add(id, new PlacedCircuit(this.options, place, partition !== undefined), time);
    }
    circuit.lastUsed = time;
    return circuit;
  }
}
