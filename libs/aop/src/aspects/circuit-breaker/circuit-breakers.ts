import { Injectable, type OnModuleInit } from '@nestjs/common';
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import {
  AopEvents,
  AopHealth,
  checkOptions,
  monotonicNow,
  onRelease,
  optionsObject,
  SharedByName,
  suggest,
  Weaver,
  WeavingError,
  type GuardedMethod,
} from '../../toolkit/index.js';
import { breakerHealth } from './breaker-health.js';
import { Breaker, covers, placeOf, type CircuitSelector, type Place, type PlacedCircuit } from './breaker.js';
import type { CheckedCircuitBreakerOptions } from './circuit-breaker.options.js';
import type { CircuitState } from './circuit.js';

/** One circuit of a breaker. A breaker has one for each key and trial. */
export interface CircuitStatus {
  /** The breaker's name, for `forceOpen` and `reset`. */
  name: string;
  /** `Class.method`, for each method that uses the breaker. */
  methods: string[];
  /** What `by` returned. A long key is shown as its hash. */
  key?: string | number;
  /** The trial's key, inside an experiment. */
  trial?: string;
  /** The circuit's current state. */
  state: CircuitState;
  /** Whether `forceOpen` holds it open. */
  forced: boolean;
  /** The calls in the window of a closed circuit. */
  calls: number;
  /** The failures among `calls`. */
  failures: number;
  /** Milliseconds until an open circuit lets a test call through. */
  retryAfter?: number;
}

const selectorSchema = z.lazy(() =>
  optionsObject({ key: z.unknown().optional(), trial: z.string().optional() }),
);

function statusOf(breaker: Breaker, place: Place, circuit: PlacedCircuit | undefined): CircuitStatus {
  const time = monotonicNow();
  const forced = breaker.isForced(place);
  const retryAfter = forced ? undefined : circuit?.retryAfter(time);
  return {
    name: breaker.name,
    methods: [...breaker.methods],
    ...(place.key !== undefined && { key: place.key }),
    ...(place.trial !== undefined && { trial: place.trial }),
    state: forced ? 'open' : (circuit?.kindAt(time) ?? 'closed'),
    forced,
    ...(circuit?.counts(time) ?? { calls: 0, failures: 0 }),
    ...(retryAfter !== undefined && { retryAfter }),
  };
}

function statusesOf(breaker: Breaker): CircuitStatus[] {
  const { circuits, forced } = breaker;
  const uncalled = forced.filter((order) => !circuits.some(({ place }) => covers(order, place)));
  const statuses = [
    ...circuits.map((circuit) => statusOf(breaker, circuit.place, circuit)),
    ...uncalled.map((place) => statusOf(breaker, place, undefined)),
  ];
  return statuses.length > 0 ? statuses : [statusOf(breaker, placeOf({}), undefined)];
}

/** Lists, opens and resets the circuit breakers of this process. */
@Injectable()
export class CircuitBreakers implements OnModuleInit {
  private readonly breakers = new SharedByName<Breaker>();
  private hasStarted = false;

  constructor(
    private readonly events: AopEvents,
    private readonly weaver: Weaver,
    health: AopHealth,
  ) {
    health.add(() => breakerHealth(this.breakers.all, monotonicNow()));
  }

  /** Every circuit of every breaker. */
  list(): CircuitStatus[] {
    return this.all().flatMap(statusesOf);
  }

  /** Rejects all calls until `reset`, also for keys and trials that have had no call yet. */
  forceOpen(name: string, selector: CircuitSelector = {}): void {
    const place = placeOf(selector);
    for (const breaker of this.select('forceOpen', name, selector)) {
      if (breaker.isForced(place)) continue;
      breaker.forced = [...breaker.forced.filter((order) => !covers(place, order)), place];
      this.announce('opened', breaker, place);
    }
  }

  /** Closes circuits, clears their failures, and undoes `forceOpen`. */
  reset(name: string, selector: CircuitSelector = {}): void {
    const place = placeOf(selector);
    for (const breaker of this.select('reset', name, selector)) {
      const kept = breaker.forced.filter((order) => !covers(place, order));
      if (kept.some((order) => covers(order, place))) {
        throw new WeavingError(
          `More of the breaker '${name}' is forced open than this reset() selects. ` +
            'Reset it with the selector that forceOpen() had.',
        );
      }
      const circuits = breaker.circuits.filter((circuit) => covers(place, circuit.place));
      const wasOpen = kept.length < breaker.forced.length || circuits.some(({ kind }) => kind !== 'closed');
      breaker.forced = kept;
      for (const circuit of circuits) circuit.reset();
      if (wasOpen) this.announce('closed', breaker, place);
    }
  }

  /** @internal */
  breakerFor(method: GuardedMethod, options: CheckedCircuitBreakerOptions): Breaker {
    const {
      name,
      by,
      setsUpCircuit,
      slowerThan: _,
      failureIf: __,
      failureOnResult: ___,
      ...circuit
    } = options;
    const terms = { ...(setsUpCircuit && circuit), by: by && 'a function' };
    const create = (unique: string): Breaker => new Breaker(unique, circuit, by !== undefined);
    const breaker = this.breakers.obtain(method, name, terms, create);
    if (setsUpCircuit && !isDeepStrictEqual(breaker.options, circuit)) breaker.setUp(circuit);
    breaker.methods.push(method.label);
    onRelease(method.joinPoint, () => breaker.methods.splice(breaker.methods.indexOf(method.label), 1));
    return breaker;
  }

  onModuleInit(): void {
    this.hasStarted = true;
  }

  private all(): readonly Breaker[] {
    // Before `init()`, a method that was never called is not woven yet.
    if (!this.hasStarted) this.weaver.describe();
    return this.breakers.all;
  }

  private select(action: string, name: string, selector: CircuitSelector): Breaker[] {
    const subject = `CircuitBreakers.${action}()`;
    checkOptions(subject, selectorSchema, selector);
    const all = this.all();
    const found = all.filter((breaker) => breaker.name === name);
    if (found.length === 0) {
      const names = all.map((breaker) => breaker.name);
      throw new WeavingError(`${subject} knows no breaker '${name}'. ${suggest(String(name), names)}`);
    }
    if (selector.key !== undefined && !found.every(({ keyed }) => keyed)) {
      throw new WeavingError(
        `${subject} was given a key, but the breaker '${name}' has no by. Leave the key out.`,
      );
    }
    return found;
  }

  private announce(type: 'opened' | 'closed', { name, methods }: Breaker, { trial }: Place): void {
    this.events.emit({ type, name, method: methods[0]!, trial });
  }
}
