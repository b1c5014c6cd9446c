import type { IncomingHttpHeaders } from 'node:http';
import { ForbiddenException, UnsupportedMediaTypeException } from '@nestjs/common';

function isFromElsewhere({ origin, host, 'sec-fetch-site': site }: IncomingHttpHeaders): boolean {
  // This header is the browser's own word, and holds behind a proxy that rewrites Host.
  if (site !== undefined) return site !== 'same-origin' && site !== 'none';
  return origin !== undefined && !(URL.canParse(origin) && new URL(origin).host === host);
}

/** A browser sends the app's cookie with another site's form or script too. Such a request must change nothing. */
export function refuseCrossSite(
  method: string,
  headers: IncomingHttpHeaders,
  trusted: readonly string[],
): void {
  if (method === 'GET' || method === 'HEAD') return;
  if (isFromElsewhere(headers) && !trusted.includes(headers.origin ?? '')) {
    throw new ForbiddenException(
      "The request came from another site. If it is yours, add it to 'trustedOrigins'.",
    );
  }
  // No form can send JSON's type, which covers a browser that names no origin. A body that no parser read
  // would pass for an empty one, and turn the kill of a trial into that of its experiment.
  const type = headers['content-type'];
  const hasBody = Number(headers['content-length']) > 0 || headers['transfer-encoding'] !== undefined;
  if (type === undefined ? hasBody : !/^application\/json\s*(;|$)/i.test(type)) {
    throw new UnsupportedMediaTypeException('Send the body as JSON, with Content-Type: application/json.');
  }
}
