import { BadRequestException, ConflictException, UnprocessableEntityException } from '@nestjs/common';
import { markRejection, recogniseAcrossCopies, type RejectionDetails } from '../../toolkit/index.js';

/** The `key` function of `@Idempotent` returned no key for this call. HTTP 400. */
export class IdempotencyKeyMissingError extends BadRequestException {
  /** A stable code that clients get on every transport. */
  declare readonly errorCode: 'IDEMPOTENCY_KEY_MISSING';
  /** `Class.method`, for your logs. It is not sent to clients. */
  declare readonly method: string | undefined;

  constructor(details: RejectionDetails = {}) {
    super('An idempotency key is required.');
    markRejection(this, 'IdempotencyKeyMissingError', 'IDEMPOTENCY_KEY_MISSING', details);
  }
}

/** The key was used for a call with another fingerprint. HTTP 422. */
export class IdempotencyMismatchError extends UnprocessableEntityException {
  /** A stable code that clients get on every transport. */
  declare readonly errorCode: 'IDEMPOTENCY_MISMATCH';
  /** `Class.method`, for your logs. It is not sent to clients. */
  declare readonly method: string | undefined;

  constructor(details: RejectionDetails = {}) {
    super('This idempotency key was used for a different request.');
    markRejection(this, 'IdempotencyMismatchError', 'IDEMPOTENCY_MISMATCH', details);
  }
}

/** The first call with this key was still running after `maxWait`. HTTP 409. */
export class IdempotencyInProgressError extends ConflictException {
  /** A stable code that clients get on every transport. */
  declare readonly errorCode: 'IDEMPOTENCY_IN_PROGRESS';
  /** `Class.method`, for your logs. It is not sent to clients. */
  declare readonly method: string | undefined;

  constructor(details: RejectionDetails = {}) {
    super('A request with this idempotency key is still in progress.');
    markRejection(this, 'IdempotencyInProgressError', 'IDEMPOTENCY_IN_PROGRESS', details);
  }
}

/** A call with this key has run, but its result could not be stored or read, or a `@FeatureGate` hides it. HTTP 409. */
export class IdempotencyResultUnavailableError extends ConflictException {
  /** A stable code that clients get on every transport. */
  declare readonly errorCode: 'IDEMPOTENCY_RESULT_UNAVAILABLE';
  /** `Class.method`, for your logs. It is not sent to clients. */
  declare readonly method: string | undefined;

  constructor(details: RejectionDetails = {}) {
    super('A request with this idempotency key was processed, but its result is not available.');
    markRejection(this, 'IdempotencyResultUnavailableError', 'IDEMPOTENCY_RESULT_UNAVAILABLE', details);
  }
}

recogniseAcrossCopies({
  IdempotencyKeyMissingError,
  IdempotencyMismatchError,
  IdempotencyInProgressError,
  IdempotencyResultUnavailableError,
});
