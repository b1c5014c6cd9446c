/** What the errors of Nest, axios, got, ky and the like may have. */
interface ErrorLike {
  name?: unknown;
  code?: unknown;
  cause?: ErrorLike | null;
  status?: unknown;
  statusCode?: unknown;
  response?: ErrorLike | null;
  getStatus?: unknown;
  config?: { signal?: { reason?: ErrorLike | null } | null } | null;
}

/**
 * The HTTP status that this app would send for a Nest exception. `undefined` for any other error, such as an HTTP
 * client's, whose status comes from another server.
 */
export function exceptionStatusOf(error: unknown): number | undefined {
  try {
    const { getStatus } = (error ?? {}) as ErrorLike;
    const status: unknown = typeof getStatus === 'function' ? getStatus.call(error) : undefined;
    return typeof status === 'number' ? status : undefined;
  } catch {
    // Reading an error must not replace it with another.
    return undefined;
  }
}

/** The HTTP status of a Nest exception, or of an HTTP client's error. */
export function statusOf(error: unknown): number | undefined {
  const { getStatus, response, status, statusCode } = (error ?? {}) as ErrorLike;
  // A Nest exception's `response` is its body, which may hold any status at all.
  if (typeof getStatus === 'function') return exceptionStatusOf(error);
  return [response?.status, response?.statusCode, status, statusCode].find(
    (each) => typeof each === 'number',
  );
}

/** Whether a Nest exception or an HTTP client's error has a 4xx status. */
export function isClientError(error: unknown): boolean {
  const status = statusOf(error) ?? 0;
  return status >= 400 && status < 500;
}

/** Whether an error reports an aborted signal, other than one from `AbortSignal.timeout()`. */
export function isAbortError(error: unknown): boolean {
  const { name, code } = (error ?? {}) as ErrorLike;
  return (name === 'AbortError' || code === 'ERR_CANCELED') && !isSignalTimeout(error);
}

/** Whether a signal from `AbortSignal.timeout()` ended a request. axios shows that only on the request's signal. */
export function isSignalTimeout(error: unknown): boolean {
  const { code, cause, config } = (error ?? {}) as ErrorLike;
  const reason = code === 'ERR_CANCELED' ? config?.signal?.reason : undefined;
  return (reason ?? cause)?.name === 'TimeoutError';
}

/** Whether an error is a `WeavingError`: a mistake in the setup, not a failure of the service. Never hide it. */
export function isWeavingError(error: unknown): boolean {
  return (error as ErrorLike | null | undefined)?.name === 'WeavingError';
}

/** Creates an `AbortError`, as the reason for aborting work that is no longer needed. */
export function createAbortError(message: string): Error {
  return new DOMException(message, 'AbortError');
}
