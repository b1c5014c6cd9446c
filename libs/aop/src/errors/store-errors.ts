import { ServiceUnavailableException } from '@nestjs/common';
import { recogniseAcrossCopies } from '../copies/other-copies.js';
import { markRejection, type RejectionDetails } from './rejections.js';

/** The store of `@Lock` or `@Idempotent` is down or full, so the method was not called. HTTP 503. */
export class StoreUnavailableError extends ServiceUnavailableException {
  /** A stable code that clients get on every transport. */
  declare readonly errorCode: 'STORE_UNAVAILABLE';
  /** Milliseconds to wait before trying again. */
  declare readonly retryAfter: number | undefined;
  /** `Class.method`, for your logs. It is not sent to clients. */
  declare readonly method: string | undefined;

  /** @param cause The store's error. It is not sent to clients. */
  constructor(details: RejectionDetails = {}, cause?: unknown) {
    super('The service is unavailable for now.');
    markRejection(this, 'StoreUnavailableError', 'STORE_UNAVAILABLE', { retryAfter: 1000, ...details });
    Object.defineProperty(this, 'cause', { value: cause, enumerable: false });
  }
}

/** What `currentSignal()` aborts with when `@Lock` or `@Idempotent` has lost its key in a shared store. HTTP 503. */
export class LeaseLostError extends ServiceUnavailableException {
  /** A stable code that clients get on every transport. */
  declare readonly errorCode: 'LEASE_LOST';
  /** `Class.method`, for your logs. It is not sent to clients. */
  declare readonly method: string | undefined;

  constructor(details: RejectionDetails = {}) {
    super('The call was interrupted.');
    markRejection(this, 'LeaseLostError', 'LEASE_LOST', details);
  }
}

recogniseAcrossCopies({ StoreUnavailableError, LeaseLostError });
