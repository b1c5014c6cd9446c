import { types } from 'node:util';
import {
  Aspect,
  AspectOrder,
  cannotWait,
  createAspectDecorator,
  currentCancellation,
  ErrorClassifier,
  GuardedMethods,
  isAbortedByArgument,
  isClientDisconnect,
  isRefusal,
  isWeavingError,
  mainOptionFirst,
  methodAsHandler,
  oneUseArgumentsOf,
  onRejection,
  recoverResult,
  shapeOf,
  signalArgumentsOf,
  watchGenerators,
  type Advice,
  type Advisor,
  type AspectUse,
  type Call,
  type CommonOptions,
  type ErrorKind,
  type GuardedMethod,
  type JoinPoint,
  type Next,
  type OrFromPreset,
} from '../../toolkit/index.js';
import {
  fallbackOptionsSchema,
  type CheckedFallbackOptions,
  type FallbackHandler,
  type FallbackOptions,
  type Handler,
} from './fallback.options.js';

/** When a call fails, after any retries, returns the handler's result instead. A denied call gets no fallback. */
export const Fallback = createAspectDecorator<
  <Member = unknown>(
    handlerOrOptions: FallbackHandler<Member> | OrFromPreset<FallbackOptions<Member>>,
    options?: Omit<FallbackOptions, 'handler'> & CommonOptions,
  ) => AspectUse<Member>
>('fallback', {
  schema: fallbackOptionsSchema,
  shorthand: mainOptionFirst('handler'),
  selective: true,
});

@Aspect(Fallback, { order: AspectOrder.Fallback })
export class FallbackAspect implements Advisor<CheckedFallbackOptions> {
  constructor(
    private readonly methods: GuardedMethods,
    private readonly errors: ErrorClassifier,
  ) {}

  advise({ handler, when }: CheckedFallbackOptions, joinPoint: JoinPoint): Advice {
    const method = this.methods.create('@Fallback', joinPoint);
    const isName = typeof handler === 'string';
    const run = isName ? methodAsHandler('@Fallback', handler, joinPoint) : handler;
    const written = isName ? (Reflect.get(joinPoint.type.prototype as object, handler) as Handler) : handler;
    const advice = new FallbackAdvice(run, argumentsTakenBy(written), when, method, this.errors);
    if (types.isAsyncFunction(written)) method.refuseSynchronous(ASYNC_HANDLER);
    return (call, next) => advice.run(call, next);
  }
}

const ASYNC_HANDLER = '@Fallback with an async handler';

/** How many of the call's arguments a handler can see. One that leaves a stream alone is safe after it is spent. */
export function argumentsTakenBy(handler: Handler): number {
  const hasRest = /^[^)]*\.\.\./.test(Function.prototype.toString.call(handler));
  return hasRest ? Infinity : handler.length - 1;
}

/** Any other failure under an aborted signal is still answered, since clean-up code counts on its fallback. */
function isCallersAbort(error: unknown, kind: ErrorKind, call: Call): boolean {
  const comesOf = ({ reason }: { reason: unknown }): boolean =>
    error === reason || (error as Error | undefined)?.cause === reason || kind === 'abort';
  if (
    isAbortedByArgument(call) &&
    signalArgumentsOf(call).some((signal) => signal.aborted && comesOf(signal))
  )
    return true;
  const cancellation = currentCancellation();
  if (cancellation?.aborted !== true) return false;
  // Nobody is left to take an answer, whatever error a driver makes of the abort.
  return isClientDisconnect(cancellation.reason) || comesOf(cancellation);
}

/** Answers for the failed calls of one method. */
class FallbackAdvice {
  constructor(
    private readonly handler: Handler,
    private readonly argumentsTaken: number,
    private readonly when: CheckedFallbackOptions['when'],
    private readonly method: GuardedMethod,
    private readonly errors: ErrorClassifier,
  ) {}

  run(call: Call, next: Next): unknown {
    if (this.argumentsTaken > 0) watchGenerators(call);
    let result: unknown;
    try {
      // A fork, so that the handler gets the caller's arguments whatever inner aspects make of them.
      result = this.method.attempt(call.fork(), next);
    } catch (error) {
      return this.rescueSynchronously(call, error);
    }
    return recoverResult(this.method.shapeOf(result), result, (error) => this.rescue(call, error));
  }

  private rescue(call: Call, error: unknown): unknown {
    const { method, when } = this;
    const kind = this.errors.classify(error);
    if (isRefusal(error) || isWeavingError(error) || isCallersAbort(error, kind, call)) throw error;
    const isWanted = when
      ? method.ask('when', () => when.call(call.target, error), false)
      : kind !== 'refusal';
    if (!isWanted) throw error;
    const used = oneUseArgumentsOf(call).find(
      (each) =>
        each.spent && (each.kind === 'response' ? when === undefined : each.index < this.argumentsTaken),
    );
    if (used !== undefined) {
      method.warnOfArgument(used, 'run its handler');
      throw error;
    }
    method.emit(call, { type: 'fellBack', error });
    return this.handler.call(call.target, error, ...call.args);
  }

  private rescueSynchronously(call: Call, error: unknown): unknown {
    const value = this.rescue(call, error);
    if (this.method.declaredShape !== 'value' || shapeOf(value) !== 'promise') return value;
    onRejection(value);
    throw Object.assign(cannotWait(call.joinPoint, ASYNC_HANDLER), { cause: error });
  }
}
