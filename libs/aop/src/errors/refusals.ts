import { ForbiddenException, UnauthorizedException } from '@nestjs/common';
import { recogniseAcrossCopies } from '../copies/other-copies.js';
import { sharedState } from '../copies/shared-state.js';
import { setErrorCode } from './error-code.js';

const REFUSAL = Symbol.for('nestjs-weft:refusal');

/** `@Authorize` found no signed-in user. HTTP 401. */
export class UnauthenticatedError extends UnauthorizedException {
  // Nest names an exception after its class, which a minifier renames.
  override name = 'UnauthenticatedError';
  /** A stable code that clients get on every transport, unless the error was created with its own code. */
  declare readonly errorCode: string;
  readonly [REFUSAL] = true;

  constructor(...args: ConstructorParameters<typeof UnauthorizedException>) {
    super(...args);
    setErrorCode(this, 'UNAUTHENTICATED');
  }
}

/** `@Authorize` denied the user access. HTTP 403. */
export class AccessDeniedError extends ForbiddenException {
  override name = 'AccessDeniedError';
  /** A stable code that clients get on every transport, unless the error was created with its own code. */
  declare readonly errorCode: string;
  readonly [REFUSAL] = true;

  constructor(...args: ConstructorParameters<typeof ForbiddenException>) {
    super(...args);
    setErrorCode(this, 'ACCESS_DENIED');
  }
}

recogniseAcrossCopies({ UnauthenticatedError, AccessDeniedError });

// A set, since the user's error must come back as it was.
const fromRules = sharedState('failed-rules', () => new WeakSet<object>());

/** Marks an error as a refusal, and returns what to throw. Use it when an access rule throws: access was not granted. */
export function asRefusal(error: unknown): unknown {
  if (typeof error !== 'object' || error === null)
    return new AccessDeniedError('Forbidden', { cause: error });
  fromRules.add(error);
  return error;
}

/**
 * Whether an error is a refusal, as from `@Authorize`, its rules or `@Idempotent`. No aspect may retry, cache or hide
 * it.
 */
export function isRefusal(error: unknown): boolean {
  return typeof error === 'object' && error !== null && (REFUSAL in error || fromRules.has(error));
}
