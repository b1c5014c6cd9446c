// All that the built-in aspects are made of. They import nothing else of the core, so yours can do what they do.
import './services.js';

export { recogniseAcrossCopies } from '../copies/other-copies.js';
export { captureScope, type AsyncScope } from '../context/async-scope.js';
export { groupsOf, identityOf, peekContext, tenantOf, type CallContext } from '../context/call-context.js';
export { type Principal } from '../context/caller.js';
export { Cancellation } from '../context/cancellation.js';
export { currentFrame, runWithoutContext, runWithoutSlots, type Frame } from '../context/frame.js';
export { pinToCaller } from '../context/pin-to-caller.js';
export { hasNumericGrant } from '../context/numeric-grants.js';
export { Influences, type AmbientValue, type Dependency } from '../context/influences.js';
export {
  callerMemory,
  ContextSlot,
  currentCancellation,
  dependOn,
  dependOnCaller,
} from '../context/scopes.js';
export {
  createAbortError,
  exceptionStatusOf,
  isAbortError,
  isClientError,
  isWeavingError,
} from '../errors/failures.js';
export { classifyError, decidingCauseOf } from '../errors/classifier/classify-error.js';
export type { ErrorKind } from '../errors/classifier/rule.js';
export { isClientDisconnect } from '../errors/client-disconnected.error.js';
export { OnceLogger } from '../errors/once-logger.js';
export { AccessDeniedError, asRefusal, isRefusal, UnauthenticatedError } from '../errors/refusals.js';
export {
  BulkheadFullError,
  CircuitOpenError,
  isRejection,
  markRejection,
  RateLimitedError,
  TimeLimitError,
  type RejectionDetails,
} from '../errors/rejections.js';
export { retryAfterOf } from '../errors/retry-after.js';
export { LeaseLostError, StoreUnavailableError } from '../errors/store-errors.js';
export { TooEarlyError, WeavingError } from '../errors/weaving.error.js';
export { AopEvents, type AopEvent } from '../events/aop-events.js';
export { EventStream } from '../events/event-stream.js';
export {
  AopHealth,
  HealthFindings,
  type HealthFinding,
  type HealthStatus,
} from '../events/health-findings.js';
export { PublishedEvents } from '../events/published-events.js';
export { currentTracer, hasTracerProvider, instrumentsOf, spanScope } from '../events/open-telemetry.js';
export {
  isInsideLogger,
  LogLevelCheck,
  LogLineWriter,
  whileLogging,
  type LogLine,
} from '../nest/app-logger.js';
export { excludeFromGlobalPrefix } from '../nest/global-prefix.js';
export { responseUseOf, writingHandlerOf } from '../nest/handlers.js';
export { instanceKey } from '../nest/instrumented.js';
export { ensureInjectable, injectionScopeOf } from '../nest/metadata.js';
export { Providers, type ProviderRef } from '../nest/providers.js';
export { asyncOptionsProvider, type AsyncOptions } from '../options/async-options.js';
export type { KeyResult, NoKey, Synchronous } from '../options/callback-results.js';
export { checkOptions, functionSchema, optionsObject, type OptionsSchema } from '../options/check-options.js';
export { durationSchema, timerSchema, type Duration } from '../options/duration.js';
export { AOP_OPTIONS } from '../options/feature.js';
export { loadedFrom } from '../options/node-require.js';
export { requirePeer } from '../options/peers.js';
export { isPlainObject } from '../options/plain-object.js';
export { countSchema, nameSchema, positiveDurationSchema, positiveTimerSchema } from '../options/schemas.js';
export { mainOptionFirst } from '../options/shorthand.js';
export { nearestName, suggest } from '../options/suggest.js';
export { isToken, tokenName, tokenSchema } from '../options/token.js';
export { isDecoratorLayer } from '../weaving/layers.js';
export { answerLater, delayAnswer } from '../shapes/answers/answer-later.js';
export type { Answer, AttemptHooks } from '../shapes/answers/answer.js';
export { consumeResult, type ResultConsumer } from '../shapes/consume.js';
export { startResult } from '../shapes/convert.js';
export { andThen, onRejection, requireSynchronous, type Eventually } from '../shapes/eventually.js';
export { runInFrame, runUnobserved, runWithCancellation } from '../shapes/in-frame.js';
export { mapResult, SKIP_ITEM, type ResultMapper } from '../shapes/map-result.js';
export { unwrapOutcome, type Outcome } from '../shapes/outcome.js';
export {
  canShareRun,
  recordResult,
  replayItems,
  replayValue,
  whenSubscribed,
  type ResultRecorder,
} from '../shapes/record.js';
export { answerAfter, interruptible, recoverResult, type Interrupter } from '../shapes/recover.js';
export {
  canWait,
  isPromise,
  isStream,
  isThenable,
  shapeOf,
  shapeOfResult,
  type CallShape,
  type WaitingShape,
} from '../shapes/shape.js';
export { deferIterable, interceptIterable, keepInScope } from '../shapes/streams.js';
export { onUnsubscribe, watchResult, type ResultWatcher } from '../shapes/watch.js';
export { elapsedSince, monotonicNow } from '../time/clock.js';
export { RollingCounts } from '../time/rolling-counts.js';
export { Timers, type Timer } from '../time/timers.js';
export { settlesWithin, withinDeadline, type DeadlineOptions } from '../time/within-deadline.js';
export { AccessConditions, MetConditions } from './access-conditions.js';
export { CallSnapshots, type CallView } from './call-snapshots.js';
export { discardResponse } from './discard-response.js';
export { oneUseArgumentsOf, type OneUseArgument } from './one-use-arguments.js';
export { watchGenerators } from './watched-generators.js';
export { isAbortedByArgument, signalArgumentsOf } from './signal-arguments.js';
export { ErrorClassifier } from './error-classifier.js';
export { givenArgumentsOf, keepGivenArguments } from './given-arguments.js';
export { isMarkedIdempotent, markIdempotent } from './idempotent-methods.js';
export { admitWhenConsumed, adviceFromGate, runAdmitted, type Gate } from './gate.js';
export { GuardedMethod, GuardedMethods } from './guarded-method.js';
export { methodAsHandler } from './handlers.js';
export { InnerWork, InnerWorkTracker } from './inner-work.js';
export { leftRunningBy, markLeftRunning } from './left-running.js';
export type { KeyRequest } from './leases/key-wait.js';
export { Lease } from './leases/lease.js';
export { Leases, type LeasesOptions, type LeaseStore } from './leases/leases.js';
export { StoreChoice } from './leases/store-choice.js';
export { resourceKeyOf } from './resource-key.js';
export { KeyedStates, type KeyedState } from './keyed-states.js';
export { SharedByName } from './shared-by-name.js';
export { Transactions, type WriteListener } from './transactions.js';
export { copyText, evaluateKey, stateKeyText, type KeyFunction, type StateKey } from './state-keys.js';
export { Values } from './values.js';
export { valueTypesSchema, type ValueType } from '../values/codecs/value-types.js';
export { copyValue, Uncopyable } from '../values/copy.js';
export { boundedKey, hashText } from '../values/digest.js';
export { encodeKey, Unkeyable, type KeyOptions } from '../values/encode-key.js';
export { HeldValue } from '../values/held-value.js';
export { describeValue } from '../values/kinds.js';
export { sameValue } from '../values/compare.js';
export { NotPortable, type Serialized } from '../values/serialize.js';
export {
  errorStackOf,
  escapeControlCharacters,
  summarizeError,
  type ErrorSummary,
} from '../values/redacted/error-summary.js';
export { classNameOf } from '../values/redacted/labels.js';
export { redactionsSchema, type Redactions } from '../values/redacted/secrets.js';
export { snapshot, type Snapshot } from '../values/redacted/snapshot.js';
export { boundedText } from '../values/redacted/text.js';
export { AspectOrder } from '../weaving/aspect-order.js';
export type {
  ArgumentsOf,
  AspectFactory,
  AspectTraits,
  AspectUse,
  CalledAspect,
  CommonOptions,
  OrFromPreset,
  ResultOf,
} from '../weaving/aspect-use.js';
export { Aspect, type Advisor, type AspectPlacement } from '../weaving/aspect.decorator.js';
export { immediateAdvice, type Advice, type Call, type Next, type Route } from '../weaving/call.js';
export {
  createAspectDecorator,
  createAspectExemption,
  type AspectDecorator,
} from '../weaving/create-aspect-decorator.js';
export { onRelease, type DisposableAdvice, type DisposeReason } from '../weaving/disposal.js';
export { forwardCall } from '../weaving/forwarded-call.js';
export { observe, type EndHooks, type Hooks } from '../weaving/hooks.js';
export { afterProtection, protects } from '../weaving/inner-protection.js';
export { cannotWait, type JoinPoint, type MemberKind } from '../weaving/join-point.js';
export { methodNamesOf, prototypeOf } from '../weaving/members.js';
export { NoPointcuts } from '../weaving/pointcuts.js';
export {
  createProxyClass,
  proxyMembersOf,
  type ProxyClassOptions,
  type ProxyMember,
} from '../weaving/proxy-class.js';
export { Weaver } from '../weaving/weaver.js';
