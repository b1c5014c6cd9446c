import { Injectable, type OnApplicationShutdown } from '@nestjs/common';
import { PublishedEvents } from './published-events.js';

interface AboutMethod {
  /** `Class.method`. */
  readonly method: string;
  /** The trial's key, inside an experiment. */
  readonly trial?: string | undefined;
}

/** Something that an aspect did. It never contains arguments or results. */
export type AopEvent = AboutMethod &
  (
    | { readonly type: 'retried'; readonly attempt: number; readonly delay: number; readonly error: unknown }
    | { readonly type: 'opened' | 'halfOpened' | 'closed'; readonly name: string }
    | {
        readonly type: 'rejected';
        readonly by:
          | 'featureGate'
          | 'validate'
          | 'circuitBreaker'
          | 'rateLimit'
          | 'bulkhead'
          | 'timeLimit'
          | 'lock'
          | 'idempotent';
      }
    | { readonly type: 'replayed' }
    | { readonly type: 'leaseLost'; readonly by: string }
    | { readonly type: 'hedged'; readonly attempt: number }
    | { readonly type: 'fellBack'; readonly error: unknown }
    | { readonly type: 'hit'; readonly name: string; readonly stale: boolean }
    | { readonly type: 'miss'; readonly name: string }
    | { readonly type: 'denied'; readonly status: 401 | 403; readonly principal: string | undefined }
  );

/** What the aspects of this app do, as one typed stream. */
@Injectable()
export class AopEvents extends PublishedEvents<AopEvent> implements OnApplicationShutdown {
  constructor() {
    super('nestjs-weft:events');
  }

  onApplicationShutdown(): void {
    this.complete();
  }
}
