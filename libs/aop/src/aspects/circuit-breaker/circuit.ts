import type { CircuitOptions } from './circuit-breaker.options.js';
import { TripRule } from './trip-rule.js';

/** A closed circuit runs calls, an open one rejects them, and a half-open one runs only test calls. */
export type CircuitState = 'closed' | 'open' | 'half-open';

/** An ignored call says nothing about the service. */
export type CallOutcome = 'success' | 'failure' | 'ignored';

interface Probe {
  readonly kind: 'probe';
  /** When it gives up its place, so that one that hangs does not hold the circuit half-open. */
  readonly expires: number;
  /** The probes of its half-open state. `undefined` once it has had its say. */
  among: Set<Probe> | undefined;
}

interface Closed {
  readonly kind: 'closed';
  readonly rule: TripRule;
}

type State =
  | Closed
  | { readonly kind: 'open'; readonly until: number }
  | { readonly kind: 'half-open'; readonly probes: Set<Probe>; successes: number };

/** What an admitted call holds. In a closed circuit it is that very state, so a later state does not know it. */
export type Permit = Closed | Probe;

/** The state machine of one circuit. It has no timer: it moves when a call comes or ends. */
export class Circuit {
  lastUsed = 0;
  private state: State;

  constructor(protected readonly options: CircuitOptions) {
    this.state = this.closed();
  }

  /** The state as of the last call. */
  get kind(): CircuitState {
    return this.state.kind;
  }

  /** The state that a call would meet now. */
  kindAt(time: number): CircuitState {
    return this.state.kind === 'open' && time >= this.state.until ? 'half-open' : this.state.kind;
  }

  retryAfter(time: number): number | undefined {
    return this.state.kind === 'open' && time < this.state.until ? this.state.until - time : undefined;
  }

  counts(time: number): { calls: number; failures: number } {
    return this.state.kind === 'closed' ? this.state.rule.counts(time) : { calls: 0, failures: 0 };
  }

  /** Takes the clock and not the time, since a closed circuit can spare the reading. */
  admit(clock: () => number): Permit | undefined {
    if (this.state.kind === 'closed') return this.state;
    const time = (this.lastUsed = clock());
    if (this.state.kind === 'open') {
      if (time < this.state.until) return undefined;
      this.state = { kind: 'half-open', probes: new Set(), successes: 0 };
    }
    const { probes, successes } = this.state;
    for (const probe of probes) if (time >= probe.expires) probes.delete(probe);
    if (probes.size + successes >= this.options.probes) return undefined;
    const probe: Probe = { kind: 'probe', expires: time + this.options.openFor, among: probes };
    probes.add(probe);
    return probe;
  }

  settle(permit: Permit, outcome: CallOutcome, time: number): void {
    const { state } = this;
    this.lastUsed = time;
    if (permit.kind === 'closed') {
      // A result from before the circuit opened says nothing about the service now.
      if (permit !== state || outcome === 'ignored') return;
      if (permit.rule.trips(outcome === 'failure', time)) this.open(time);
      return;
    }
    if (state.kind !== 'half-open' || permit.among !== state.probes) return;
    permit.among = undefined;
    // A success counts however late it comes, or a service that is slower than `openFor` could never close the circuit.
    const hadPlace = state.probes.delete(permit);
    if (outcome === 'failure' && hadPlace) this.open(time);
    else if (outcome === 'success' && ++state.successes >= this.options.probes) this.reset();
  }

  reset(): void {
    this.state = this.closed();
  }

  private open(time: number): void {
    this.state = { kind: 'open', until: time + this.options.openFor };
  }

  private closed(): Closed {
    return { kind: 'closed', rule: new TripRule(this.options) };
  }
}
