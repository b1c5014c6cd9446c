import {
  GatewayTimeoutException,
  HttpException,
  HttpStatus,
  ServiceUnavailableException,
} from '@nestjs/common';
import { recogniseAcrossCopies } from '../copies/other-copies.js';
import { setErrorCode } from './error-code.js';

const REJECTION = Symbol.for('nestjs-weft:rejection');

/** What an aspect knows about a call that it rejects. */
export interface RejectionDetails {
  /** Milliseconds until a call may be allowed again. */
  retryAfter?: number | undefined;
  /** `Class.method`. */
  method?: string | undefined;
}

/**
 * Marks a Nest exception as an aspect's rejection of a call. Call it in the exception's constructor. Every transport
 * then sends its status, `errorCode` and `retryAfter`, and any fields of your own in its body.
 * @param name The class's name as a string, because a minifier renames the class.
 * @param errorCode A stable code for clients, such as `'LOCK_BUSY'`.
 */
export function markRejection(
  error: HttpException,
  name: string,
  errorCode: string,
  { retryAfter, method }: RejectionDetails = {},
): void {
  error.name = name;
  setErrorCode(error, errorCode);
  Object.defineProperties(error, {
    [REJECTION]: { value: true },
    retryAfter: { value: retryAfter === undefined ? undefined : Math.ceil(retryAfter), enumerable: true },
    // Not enumerable, so that a filter which serialises the error does not show it to a client.
    method: { value: method },
  });
}

/** `@RateLimit` has no quota left for this call. HTTP 429. */
export class RateLimitedError extends HttpException {
  /** A stable code that clients get on every transport. */
  declare readonly errorCode: 'RATE_LIMITED';
  /** Milliseconds until a call may be allowed again. */
  declare readonly retryAfter: number | undefined;
  /** `Class.method`, for your logs. It is not sent to clients. */
  declare readonly method: string | undefined;

  constructor(details: RejectionDetails = {}) {
    const status = HttpStatus.TOO_MANY_REQUESTS;
    super(HttpException.createBody('The rate limit was exceeded.', 'Too Many Requests', status), status);
    markRejection(this, 'RateLimitedError', 'RATE_LIMITED', details);
  }
}

/** `@CircuitBreaker` is open, so the method was not called. HTTP 503. */
export class CircuitOpenError extends ServiceUnavailableException {
  /** A stable code that clients get on every transport. */
  declare readonly errorCode: 'CIRCUIT_OPEN';
  /** Milliseconds until the next test call. `undefined` while test calls run, or if the breaker is forced open. */
  declare readonly retryAfter: number | undefined;
  /** `Class.method`, for your logs. It is not sent to clients. */
  declare readonly method: string | undefined;

  constructor(details: RejectionDetails = {}) {
    super('The service is unavailable for now: its circuit is open.');
    markRejection(this, 'CircuitOpenError', 'CIRCUIT_OPEN', details);
  }
}

/** `@Bulkhead` has no free slot, and its queue is full or the wait timed out. HTTP 503. */
export class BulkheadFullError extends ServiceUnavailableException {
  /** A stable code that clients get on every transport. */
  declare readonly errorCode: 'BULKHEAD_FULL';
  /** `@Bulkhead` cannot know the wait, and leaves this undefined. */
  declare readonly retryAfter: number | undefined;
  /** `Class.method`, for your logs. It is not sent to clients. */
  declare readonly method: string | undefined;

  constructor(details: RejectionDetails = {}) {
    super('The service is at capacity.');
    markRejection(this, 'BulkheadFullError', 'BULKHEAD_FULL', details);
  }
}

/** An attempt exceeded its `@TimeLimit`. HTTP 504. */
export class TimeLimitError extends GatewayTimeoutException {
  /** A stable code that clients get on every transport. */
  declare readonly errorCode: 'TIME_LIMIT_EXCEEDED';
  /** `@TimeLimit` cannot know the wait, and leaves this undefined. */
  declare readonly retryAfter: number | undefined;
  /** `Class.method`, for your logs. It is not sent to clients. */
  declare readonly method: string | undefined;

  constructor(details: RejectionDetails = {}) {
    super('The time limit was exceeded.');
    markRejection(this, 'TimeLimitError', 'TIME_LIMIT_EXCEEDED', details);
  }
}

recogniseAcrossCopies({ RateLimitedError, CircuitOpenError, BulkheadFullError, TimeLimitError });

/**
 * Whether an error is an aspect's rejection with one of these names, or with any name if none is given. It does not use
 * `instanceof`, so it also recognises errors from another copy of this package.
 */
export function isRejection(error: unknown, ...names: string[]): boolean {
  if (typeof error !== 'object' || error === null || !(REJECTION in error)) return false;
  return names.length === 0 || names.includes((error as unknown as Error).name);
}
