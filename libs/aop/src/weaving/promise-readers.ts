// Some SDKs return a promise with further ways to read it, such as a pager. An aspect that acts on the outcome answers
// with another promise. That one gets the same readers, which wait for the aspects and read the attempt that succeeded.
import { ContextSlot } from '../context/scopes.js';
import { WeavingError } from '../errors/weaving.error.js';
import { isPlainPromise, isPromise } from '../shapes/shape.js';
import type { CallSiteChain } from './call-sites.js';
import type { Method } from './members.js';

/** Those of Stripe, OpenAI, ky and got. Other extras, such as `on` and `cancel`, would come too late after the answer. */
const READERS = [
  Symbol.asyncIterator,
  'autoPagingEach',
  'autoPagingToArray',
  'withResponse',
  'json',
  'text',
  'arrayBuffer',
  'blob',
  'buffer',
  'bytes',
  'formData',
] as const;

type Reader = (typeof READERS)[number];

/** The promises that the method has returned during one call through the proxy. */
class Attempts {
  private readonly unheard: Array<Promise<unknown>> = [];
  private isListening = false;
  private winner: Promise<unknown> | undefined = undefined;

  constructor(private readonly label: string) {}

  add(attempt: Promise<unknown>): void {
    if (!this.isListening) return void this.unheard.push(attempt);
    attempt.then(
      () => void (this.winner ??= attempt),
      () => undefined,
    );
  }

  /** Not before an aspect has replaced the promise, since listening makes a lazy one read its body. */
  listen(): void {
    this.isListening = true;
    for (const attempt of this.unheard.splice(0)) this.add(attempt);
  }

  async read(answer: Promise<unknown>, reader: Reader, args: unknown[]): Promise<unknown> {
    await answer;
    const { winner } = this;
    if (winner !== undefined) return Reflect.apply(Reflect.get(winner, reader) as Method, winner, args);
    throw new WeavingError(
      `${this.label} was answered by an aspect, such as a cache or a fallback, so the SDK's ` +
        `${typeof reader === 'string' ? `${reader}()` : 'pager'} has nothing to read. ` +
        'Await the call itself, or put a policy around the whole expression.',
    );
  }

  async *iterate(answer: Promise<unknown>): AsyncGenerator<unknown> {
    const iterator = (await this.read(answer, Symbol.asyncIterator, [])) as AsyncIterator<unknown>;
    yield* { [Symbol.asyncIterator]: () => iterator };
  }
}

const calls = new ContextSlot<{ readonly of: ProxiedMethod; readonly attempts: Attempts }>('proxy attempts', {
  affectsResults: false,
});

const known = new WeakMap<Method, ProxiedMethod>();

/** Runs one method of another library under a proxy's aspects. */
export class ProxiedMethod {
  /** What its promises have had so far. `undefined` until it has returned. */
  private readers: readonly Reader[] | undefined = undefined;
  private readonly attempt: Method;

  private constructor(method: Method) {
    const note = (result: unknown): unknown => this.note(result);
    this.attempt = function (this: unknown, ...args: unknown[]): unknown {
      return note(Reflect.apply(method, this, args));
    };
  }

  static of(method: Method): ProxiedMethod {
    if (!known.has(method)) known.set(method, new ProxiedMethod(method));
    return known.get(method)!;
  }

  /** @param outward Applied to the result before it gets its readers. */
  run(chain: CallSiteChain, owner: object, args: unknown[], outward: (result: unknown) => unknown): unknown {
    const entry = chain.entryFor(this.attempt);
    if (this.readers?.length === 0) return outward(entry(owner, args));
    const attempts = new Attempts(chain.joinPoint.label);
    const answer = outward(calls.run({ of: this, attempts }, () => entry(owner, args)));
    if (!isPlainPromise(answer)) return answer;
    attempts.listen();
    for (const reader of this.readers ?? []) {
      const value = (...given: unknown[]): unknown =>
        reader === Symbol.asyncIterator ? attempts.iterate(answer) : attempts.read(answer, reader, given);
      Reflect.defineProperty(answer, reader, { value, configurable: true, writable: true });
    }
    return answer;
  }

  private note(result: unknown): unknown {
    // A thenable that is no promise may run its query again for each listener.
    const hasExtras = isPromise(result) && !isPlainPromise(result);
    const readers = hasExtras ? READERS.filter((key) => typeof Reflect.get(result, key) === 'function') : [];
    if (readers.length > 0 || this.readers === undefined) this.readers = readers;
    const call = readers.length > 0 ? calls.get() : undefined;
    if (call?.of === this) call.attempts.add(result as Promise<unknown>);
    return result;
  }
}
