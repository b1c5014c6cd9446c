import { HttpException } from '@nestjs/common';
import { exceptionStatusOf } from './failures.js';

/** What proxies such as nginx log for a request whose client has closed the connection. */
const CLIENT_CLOSED_REQUEST = 499;

/** The reason of a signal whose client has left. As an `HttpException`, Nest does not log it as the server's fault. */
export class ClientDisconnectedError extends HttpException {
  constructor() {
    super('The client has disconnected.', CLIENT_CLOSED_REQUEST);
    this.name = 'AbortError';
  }
}

/** Whether the reason for an abort is that the client disconnected. */
export function isClientDisconnect(reason: unknown): boolean {
  return exceptionStatusOf(reason) === CLIENT_CLOSED_REQUEST && (reason as Error).name === 'AbortError';
}
