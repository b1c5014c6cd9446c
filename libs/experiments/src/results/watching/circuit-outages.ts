import type { Ending, RecordedCall } from '../../registry/call-recorder.js';
import { isFailure, Outages } from './outages.js';

const MOST_CIRCUITS = 1000;

/**
 * The outages of each method, and of each key of its breaker. Over the whole experiment, the good calls of the other
 * methods and keys hide them. Only circuits with recent failures are kept.
 */
export class CircuitOutages {
  private readonly circuits = new Map<string, Outages>();

  constructor(private readonly getsCalls: (key: string) => boolean) {}

  /** Notes a call's end, and tells whether its circuit has a breaker that a shared outage may have left open. */
  isAftermath(call: RecordedCall, ending: Ending, controlKey: string): boolean {
    const { circuits } = this;
    const failed = isFailure(ending);
    if (!failed && circuits.size === 0) return false;
    const { circuit } = call;
    const outages = circuits.get(circuit) ?? (failed ? new Outages(this.getsCalls) : undefined);
    if (outages === undefined) return false;
    outages.note(call.trial, ending, controlKey);
    if (failed || outages.isCalm) circuits.delete(circuit);
    if (failed) circuits.set(circuit, outages);
    // The first is the one that has gone longest without a failure.
    if (circuits.size > MOST_CIRCUITS) circuits.delete(circuits.keys().next().value!);
    return outages.isAftermath(controlKey);
  }
}
