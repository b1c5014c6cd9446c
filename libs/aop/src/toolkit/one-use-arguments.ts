// Arguments that one attempt uses up. Another attempt would send an empty body, or write a response twice.
import { EventEmitter } from 'node:events';
import { ClientRequest, IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerResponse } from 'node:http2';
import { Socket } from 'node:net';
import { Duplex, Readable, Stream, Writable } from 'node:stream';
import { types } from 'node:util';
import { fieldsOf } from '../errors/causes.js';
import { isPlainRoute } from '../nest/handlers.js';
import type { Call } from '../weaving/call.js';
import type { JoinPoint } from '../weaving/join-point.js';
import { isUnreadGenerator } from './watched-generators.js';

const DEEPEST = 4;
const MOST_OBJECTS = 10_000;

/** An argument that can be used only once: a stream, a body or an HTTP response. */
export interface OneUseArgument {
  /** The position of the argument that is or contains it. */
  readonly index: number;
  /** A `'response'` is the HTTP response that this app sends. */
  readonly kind: 'stream' | 'response';
  /** Whether it has been read or written, or may have been. */
  readonly spent: boolean;
}

type Use = Omit<OneUseArgument, 'index'>;

const stream = (spent: boolean): Use => ({ kind: 'stream', spent });

function isResponse(value: unknown): value is ServerResponse | Http2ServerResponse {
  if (value instanceof ServerResponse) return true;
  // Not imported, since few apps speak HTTP/2, and every boot would load it.
  const mayBeHttp2 = value instanceof Stream && 'createPushResponse' in value;
  return mayBeHttp2 && value instanceof process.getBuiltinModule('node:http2').Http2ServerResponse;
}

/** A reader that still waits for its first chunk counts, since it would take that chunk from the next attempt. */
function isRead(source: Readable): boolean {
  return source.readableDidRead || source.listenerCount('data') + source.listenerCount('readable') > 0;
}

/** A `PassThrough` may be a destination, unless it has ended or a pipe feeds it. */
function isPartlyWritten(value: Readable): boolean {
  if (!(value instanceof Duplex) || value.writableEnded || value.listenerCount('unpipe') > 0) return false;
  return value.readableLength + value.writableLength > 0;
}

function useOfRequest(request: Readable, holder: unknown): Use | undefined {
  const headers = fieldsOf(fieldsOf(request).headers);
  const hasBody =
    Number(headers['content-length']) > 0 || 'transfer-encoding' in headers || request.readableDidRead;
  // Express keeps a parsed body on the request, and Fastify on its wrapper of that.
  const wrapper = fieldsOf(holder).raw === request ? holder : request;
  return hasBody && fieldsOf(wrapper).body === undefined ? stream(isRead(request)) : undefined;
}

function useOfNodeStream(value: Stream, holder: unknown): Use | undefined {
  const { method, headers, log, bytesWritten, _released: isFormSent } = fieldsOf(value);
  // A connection or a logger outlives an attempt.
  if (value instanceof Socket || typeof log === 'function') return undefined;
  if (value instanceof Readable) {
    const isRequest = typeof method === 'string' && headers !== undefined;
    if (isRequest) return useOfRequest(value, holder);
    return stream(isRead(value) || value.destroyed || isPartlyWritten(value));
  }
  // The package `form-data` makes a stream of the oldest kind.
  if (typeof isFormSent === 'boolean') return stream(isFormSent);
  // Nest hands a streaming gRPC call to its handler, but writes to it itself.
  if (!(value instanceof Writable) || value.writableObjectMode || value instanceof ClientRequest)
    return undefined;
  // Only a file tells whether anything was written.
  return stream(bytesWritten !== 0 || value.writableLength > 0 || value.writableEnded || value.destroyed);
}

/** The response that a route's handler has begun through Express's `request.res`. */
function hasBegunResponse(argument: unknown, { type, methodName }: JoinPoint): boolean {
  const { res } = fieldsOf(argument instanceof IncomingMessage ? argument : undefined);
  return isResponse(res) && res.headersSent && isPlainRoute(type, methodName);
}

function useOf(value: object, holder: unknown): Use | undefined {
  if (isResponse(value)) return { kind: 'response', spent: value.headersSent };
  if (value instanceof Stream) return useOfNodeStream(value, holder);
  if (value instanceof ReadableStream) return stream(value.locked || Readable.isDisturbed(value as never));
  if (value instanceof WritableStream) return stream(true);
  const { bodyUsed, body, next } = fieldsOf(value);
  if (typeof bodyUsed === 'boolean')
    return body === null ? undefined : stream(bodyUsed || fieldsOf(body).locked === true);
  // A cursor, or a generator that was not watched, does not tell how far it has been read.
  const isIterator =
    typeof next === 'function' && (Symbol.iterator in value || Symbol.asyncIterator in value);
  return isIterator ? stream(!isUnreadGenerator(value)) : undefined;
}

/** No getter is run. The streams of an emitter, such as a client, are its own, and those of an error are history. */
function partsOf(value: object): Iterable<unknown> {
  if (value instanceof EventEmitter || types.isNativeError(value) || ArrayBuffer.isView(value)) return [];
  if (Array.isArray(value)) return value;
  if (types.isMap(value) || types.isSet(value)) return value.values();
  return Object.keys(value).map((key): unknown => Object.getOwnPropertyDescriptor(value, key)?.value);
}

/**
 * Finds the arguments of a call that cannot be used twice. It searches four levels deep, through up to 10,000 objects,
 * so call it only before another attempt.
 */
export function oneUseArgumentsOf({ args, joinPoint }: Call): OneUseArgument[] {
  const found: OneUseArgument[] = [];
  const seen = new Set<object>();
  const queue: Array<{ value: object; holder: unknown; index: number; depth: number }> = [];
  const add = (value: unknown, holder: unknown, index: number, depth: number): void => {
    if (typeof value !== 'object' || value === null || seen.has(value) || seen.size >= MOST_OBJECTS) return;
    seen.add(value);
    queue.push({ value, holder, index, depth });
  };
  args.forEach((argument, index) => add(argument, undefined, index, 0));
  for (const { value, holder, index, depth } of queue) {
    try {
      const use = useOf(value, holder);
      if (use === undefined) {
        if (depth < DEEPEST) for (const part of partsOf(value)) add(part, value, index, depth + 1);
      } else if (use.kind === 'stream' || use.spent || depth === 0 || fieldsOf(args[index]).raw === value) {
        // A response further down, as in GraphQL's context, is seldom there to be written.
        found.push({ ...use, index });
      }
      if (depth === 0 && hasBegunResponse(value, joinPoint))
        found.push({ kind: 'response', spent: true, index });
    } catch {
      // A Proxy that throws must not replace the call's own error.
    }
  }
  return found;
}
