import { Logger } from '@nestjs/common';
import {
  andThen,
  answerLater,
  asRefusal,
  cannotWait,
  canWait,
  InnerWorkTracker,
  isStream,
  OnceLogger,
  recordResult,
  replayItems,
  replayValue,
  responseUseOf,
  runWithCancellation,
  StoreUnavailableError,
  type AccessConditions,
  type Advice,
  type Answer,
  type Call,
  type Eventually,
  type GuardedMethod,
  type Lease,
  type Next,
  type RejectionDetails,
  type Values,
  type WaitingShape,
} from '../../toolkit/index.js';
import { CallIdentity, isSameRequest } from './call-identity.js';
import { Claim, type ClaimParts, type Ticket } from './claim.js';
import type { IdempotencyRecords } from './idempotency-records.js';
import type { ClaimReply } from './idempotency-store.js';
import {
  IdempotencyInProgressError,
  IdempotencyKeyMissingError,
  IdempotencyMismatchError,
  IdempotencyResultUnavailableError,
} from './idempotency.errors.js';
import type { CheckedIdempotentOptions } from './idempotent.options.js';
import { conditionsOf, Results, type StoredResult } from './results.js';

type Reply = ClaimReply<StoredResult>;

const waitFor = (reply: Reply, { fingerprint }: Ticket): number | undefined =>
  reply.state === 'running' && isSameRequest(reply.fingerprint, fingerprint) ? reply.retryIn : undefined;

/** Whether a replay would leave the request without an answer, because the handler sends that itself. */
function sendsOwnResponse({ joinPoint: { type, methodName }, label }: GuardedMethod): boolean {
  if (responseUseOf(type, methodName) !== 'sends') return false;
  new Logger('Idempotent').warn(
    `${label} has @Res() or @Next(), so @Idempotent cannot replay its response, and a duplicate gets a 409. ` +
      'Return the result, or move @Idempotent to the service that the handler calls.',
  );
  return true;
}

/** Runs one method once for each key. */
export class IdempotentMethod {
  readonly advice: Advice;
  private readonly prefix: string;
  private readonly parts: ClaimParts;
  private readonly identity: CallIdentity;
  private readonly tracker: InnerWorkTracker;
  private readonly canReplay: boolean;

  constructor(
    private readonly options: CheckedIdempotentOptions,
    private readonly method: GuardedMethod,
    private readonly records: IdempotencyRecords,
    values: Values,
    private readonly conditions: AccessConditions,
  ) {
    const { label } = method;
    const results = new Results(label, values, options.types, records.maxResultBytes);
    this.parts = { label, options, records, results, log: new OnceLogger('Idempotent', 60_000) };
    this.prefix = records.prefixFor(method, options);
    this.identity = new CallIdentity(options, method, values);
    this.canReplay = !sendsOwnResponse(method);
    this.tracker = new InnerWorkTracker(method);
    this.advice = this.tracker.attach((call, next) => this.admit(call, next));
  }

  private admit(call: Call, next: Next): unknown {
    const shape = this.method.shapeFor(call);
    if (canWait(shape))
      return answerLater(shape, (answer) => this.wait(answer, this.ticketFor(call), call, next));
    // The shape shows only once the method has run. Memory, the only store that allows this, answers at once.
    const ticket = this.ticketFor(call);
    let reply: Reply;
    try {
      reply = this.ask(ticket) as Reply;
    } catch (cause) {
      throw this.refusal(call, StoreUnavailableError, cause);
    }
    if (reply.state === 'claimed') return this.run(ticket, undefined, call, next);
    if (waitFor(reply, ticket) !== undefined || call.joinPoint.shape === 'unknown')
      throw cannotWait(call.joinPoint, '@Idempotent');
    return this.replay(reply, ticket, call);
  }

  private ticketFor(call: Call): Ticket {
    const { leases, transactions } = this.records;
    let key: string | undefined;
    let fingerprint = '';
    try {
      key = this.identity.keyOf(call);
      if (key !== undefined) fingerprint = this.identity.fingerprintOf(call);
    } catch (error) {
      throw asRefusal(error);
    }
    if (key === undefined) throw this.refusal(call, IdempotencyKeyMissingError);
    const owner = leases.newOwner();
    return { leases, key: this.prefix + key, owner, fingerprint, transactions: transactions.current() };
  }

  private ask({ leases, key, owner, fingerprint, transactions }: Ticket): Eventually<Reply> {
    const unsaved = this.records.unsaved.get(key);
    if (unsaved !== undefined && (unsaved.within?.some((each) => transactions.includes(each)) ?? true))
      return { state: 'done', ...unsaved.record };
    const lease = leases.isLocal ? Infinity : this.options.lease;
    const asked = leases.ask((store) => store.claim(key, owner, fingerprint, lease));
    if (leases.isLocal) return asked;
    return andThen(asked, (reply) =>
      reply.state === 'done' ? andThen(this.parts.results.prepareToRead(reply.result), () => reply) : reply,
    );
  }

  private wait(answer: Answer, ticket: Ticket, call: Call, next: Next): void {
    const { leases, key, owner } = ticket;
    const { maxWait, lease } = this.options;
    let mayHaveClaimed = false;
    leases.wait<Reply>(answer, {
      topic: key,
      maxWait,
      ask: () => {
        mayHaveClaimed = true;
        return this.ask(ticket);
      },
      retryIn: (reply) => {
        mayHaveClaimed = reply.state === 'claimed';
        return waitFor(reply, ticket);
      },
      refusal: (failure) =>
        this.refusal(call, failure ? StoreUnavailableError : IdempotencyInProgressError, failure?.cause),
      withdraw: () => void (mayHaveClaimed && leases.release(key, owner, lease)),
      proceed: (reply, askedAt) => {
        if (reply.state !== 'claimed') return answer.follow(() => this.replay(reply, ticket, call));
        const kept = leases.isLocal
          ? undefined
          : leases.keep(this.method, call, { key, owner, lease, askedAt });
        if (kept?.isLost() !== true) return answer.follow(() => this.run(ticket, kept, call, next, answer));
        void leases.release(key, owner, lease);
        answer.fail(asRefusal(kept.reason));
      },
    });
  }

  private run(ticket: Ticket, lease: Lease | undefined, call: Call, next: Next, answer?: Answer): unknown {
    const { method } = this;
    const work = this.tracker.track(call);
    const claim = new Claim(this.parts, ticket, lease, work);
    // Another method with this name may lack this one's gates.
    if (this.options.name !== undefined) for (const each of this.ownConditions()) claim.conditions.add(each);
    const start = (): unknown => claim.run(() => method.start(work?.call ?? call, next));
    let result: unknown;
    try {
      result = claim.cancellation === undefined ? start() : runWithCancellation(claim.cancellation, start);
    } catch (error) {
      return claim.fail(error);
    }
    const shape = method.shapeOf(result);
    claim.failsLater = shape === 'promise';
    const recorded = recordResult(result, claim);
    // A consumer that left while the method was starting never subscribes to its result.
    if (isStream(shape) && answer?.ended) claim.discard();
    return isStream(shape) && answer === undefined ? this.awaitConsumer(shape, recorded, claim) : recorded;
  }

  /** A method of no declared shape has run before anyone consumes its stream, and perhaps nobody ever does. */
  private awaitConsumer(shape: WaitingShape, recorded: unknown, claim: Claim): unknown {
    const giveUp = (): void => claim.discard();
    const timer = this.method.timers.start(this.options.lease, giveUp, giveUp);
    return answerLater(shape, (answer) => {
      timer.stop();
      answer.follow(() => recorded);
    });
  }

  private replay(reply: Exclude<Reply, { state: 'claimed' }>, { fingerprint }: Ticket, call: Call): unknown {
    if (reply.state === 'running' || !isSameRequest(reply.fingerprint, fingerprint))
      throw this.refusal(call, IdempotencyMismatchError);
    // This call has just passed the method's own gates.
    const conditions = conditionsOf(reply.result)?.filter((each) => !this.ownConditions().includes(each));
    const isAllowed = conditions === undefined || this.conditions.areMet(conditions);
    const answer = (allowed: boolean): unknown =>
      this.deliver(allowed ? this.parts.results.read(reply.result) : undefined, call);
    if (typeof isAllowed === 'boolean') return answer(isAllowed);
    return call.waitFor(isAllowed, answer, '@Idempotent, which asks a gate again,');
  }

  private ownConditions(): readonly string[] {
    return this.conditions.requiredBy(this.method.joinPoint);
  }

  private deliver(items: unknown[] | undefined, call: Call): unknown {
    const shape = this.method.shapeFor(call);
    // The method may have been a stream in the release that wrote this.
    if (items === undefined || !this.canReplay || (items.length !== 1 && !isStream(shape)))
      throw this.refusal(call, IdempotencyResultUnavailableError);
    this.method.emit(call, { type: 'replayed' });
    return isStream(shape) ? replayItems(shape, items) : replayValue(shape, items[0]);
  }

  /** No `@Fallback` may answer instead: the first call may have had its effect, and the handler would add another. */
  private refusal(
    call: Call,
    type: new (details: RejectionDetails, cause?: unknown) => Error,
    cause?: unknown,
  ): unknown {
    this.method.emit(call, { type: 'rejected', by: 'idempotent' });
    return asRefusal(new type({ method: this.method.label }, cause));
  }
}
