import type { LiveExperiment } from './live-experiment.js';

/**
 * Why an arm runs for a caller.
 * - `entered`: it was assigned to them.
 * - `outside`: they could have entered, but got the control, as beyond `traffic`.
 * - `fallback`: the control runs after a trial's error.
 */
export type Role = 'entered' | 'outside' | 'fallback';

/**
 * How a call ended.
 * - `cached`: a cache answered, so the arm did not run.
 * - `clientError`: an answer such as a 404, which a healthy service gives too.
 * - `circuitOpen`: an error that only repeats what earlier calls have shown.
 */
export type Ending = 'success' | 'cached' | 'clientError' | 'error' | 'circuitOpen';

/** One run of one arm. */
export interface RecordedCall {
  readonly trial: string;
  readonly role: Role | undefined;
  readonly identity: string | undefined;
  /** For a call that entered the control: the trials that it could not have entered. */
  readonly absent: readonly string[];
  /** Once it has ended: what a breaker would count it under, apart from the arm. */
  readonly circuit: string;
  /** The recorder's own note, by which it finds the call again when it ends. */
  ticket: number;
}

/** Told of the calls that results or guardrails count. */
export interface CallRecorder {
  /** The attempt is about to start. Metrics that it tracks come after this. */
  started(experiment: LiveExperiment, call: RecordedCall): void;
  /** There is no `ending` for a refusal or a caller that left. `duration` is in milliseconds. */
  ended(experiment: LiveExperiment, call: RecordedCall, ending: Ending | undefined, duration: number): void;
}
