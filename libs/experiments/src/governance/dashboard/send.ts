export interface Content {
  type: string;
  text: string;
  isImmutable?: boolean;
}

/** What the responses of Express and Fastify have in common. */
export interface Reply {
  status(code: number): unknown;
  header(name: string, value: string): unknown;
  send(body: string): unknown;
}

const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
].join('; ');

/** Answers by itself, so that an interceptor of the app cannot wrap or reshape what the page reads. */
export function send(reply: Reply, { type, text, isImmutable }: Content, status = 200): void {
  reply.status(status);
  reply.header('Content-Type', `${type}; charset=utf-8`);
  reply.header('Cache-Control', isImmutable ? 'private, max-age=31536000, immutable' : 'no-store');
  reply.header('Content-Security-Policy', CONTENT_SECURITY_POLICY);
  reply.header('X-Content-Type-Options', 'nosniff');
  // With `no-referrer` a browser may hide the origin of the page's own posts.
  reply.header('Referrer-Policy', 'same-origin');
  reply.send(text);
}

export function sendJson(reply: Reply, value: object): void {
  send(reply, { type: 'application/json', text: JSON.stringify(value) });
}
