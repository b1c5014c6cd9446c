import { ForbiddenException, UnauthorizedException } from '@nestjs/common';

const REFUSAL = Symbol.for('nestjs-weft:refusal');

/** `@Authorize` found no principal. HTTP 401. */
export class UnauthenticatedError extends UnauthorizedException {
  readonly [REFUSAL] = true;
}

/** `@Authorize` refused the principal. HTTP 403. */
export class AccessDeniedError extends ForbiddenException {
  readonly [REFUSAL] = true;
}

/** Whether an error is a refusal by `@Authorize`, which no aspect may retry, cache or hide. */
export function isRefusal(error: unknown): error is UnauthenticatedError | AccessDeniedError {
  return typeof error === 'object' && error !== null && REFUSAL in error;
}
