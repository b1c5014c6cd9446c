import { Injectable, type OnApplicationShutdown } from '@nestjs/common';
import { PublishedEvents } from 'nestjs-weft/toolkit';

interface AboutTrial {
  readonly experiment: string;
  /** The trial that was selected. */
  readonly trial: string;
  readonly identity: string | undefined;
  /** Milliseconds since the epoch. */
  readonly timestamp: number;
}

/** A trial was chosen for a caller: once in a request or `runWithContext`. */
export interface AssignmentEvent extends AboutTrial {
  readonly type: 'assignment';
}

/** A call by someone who has entered the experiment has started. */
export interface ExposureEvent extends AboutTrial {
  readonly type: 'exposure';
  /** `Class.method`. */
  readonly method: string;
}

/** A routed call has ended, whether or not the caller had entered. */
export interface OutcomeEvent extends AboutTrial {
  readonly type: 'outcome';
  /** `Class.method`. */
  readonly method: string;
  readonly entered: boolean;
  /** What the caller got, after any fallbacks. */
  readonly outcome: 'success' | 'failure';
  /** The last trial that ran after an error, if any did. */
  readonly fallback: string | undefined;
  /** In milliseconds. */
  readonly duration: number;
  readonly error?: unknown;
}

/** Something that an experiment did. It never contains arguments or results. */
export type ExperimentEvent = AssignmentEvent | ExposureEvent | OutcomeEvent;

/** Assignments, exposures and outcomes as one typed stream, for a pipeline of your own. */
@Injectable()
export class ExperimentEvents extends PublishedEvents<ExperimentEvent> implements OnApplicationShutdown {
  constructor() {
    super('nestjs-weft:experiments');
  }

  onApplicationShutdown(): void {
    this.complete();
  }
}
