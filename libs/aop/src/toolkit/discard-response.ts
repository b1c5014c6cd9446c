import { Readable } from 'node:stream';
import { causesOf, fieldsOf } from '../errors/causes.js';
import { onRejection } from '../shapes/eventually.js';
import type { Outcome } from '../shapes/outcome.js';

function cancelBody(response: unknown): void {
  const { status, statusCode, body, data } = fieldsOf(response);
  if (typeof (status ?? statusCode) !== 'number') return;
  // fetch, then undici's and node-fetch's, axios's, and Node's own.
  if (body instanceof ReadableStream) return onRejection(body.cancel());
  const stream = [body, data, response].find((each) => each instanceof Readable);
  if (stream?.readableFlowing === null) stream.on('error', () => undefined).destroy();
}

/**
 * For an outcome that no caller will get: cancels the body of an HTTP response in it, which would hold its connection
 * until it is garbage-collected. A body that is being read is not cancelled.
 */
export function discardResponse(outcome: Outcome): void {
  try {
    if ('value' in outcome) return cancelBody(outcome.value);
    for (const cause of causesOf(outcome.error)) cancelBody(fieldsOf(cause).response ?? cause);
  } catch {
    // The call has another outcome, which this must not displace.
  }
}
