// What the built-in aspects and modules are made of, beyond the basics in index.ts. Yours can use it too.
export { CallSnapshots } from './aspects/log/snapshot/call-snapshots.js';
export { answerLater } from './aspects/resilience-support/answers/answer-later.js';
export { peekContext } from './context/call-context.js';
export { Cancellation } from './context/cancellation.js';
export type { Dependency } from './context/influences.js';
export {
  callerMemory,
  ContextSlot,
  currentCancellation,
  dependOn,
  dependOnCaller,
  runUnobserved,
  runWithCancellation,
} from './context/scopes.js';
export { EventStream } from './events/event-stream.js';
export { checkOptions, functionSchema, optionsObject, type OptionsSchema } from './options/check-options.js';
export { durationSchema, timerSchema, type Duration } from './options/duration.js';
export { suggest } from './options/suggest.js';
export { createProxyClass, proxyMembersOf, tokenName, type ProxyMember } from './proxies/proxy-class.js';
export { asyncOptionsProvider, type AsyncOptions } from './support/async-options.js';
export {
  AopHealth,
  HealthFindings,
  type HealthFinding,
  type HealthStatus,
} from './support/health-findings.js';
export { hasTracerProvider, instrumentsOf } from './support/open-telemetry.js';
export { requirePeer } from './support/peers.js';
export { observe, type EndHooks } from './weaving/hooks.js';
export { cannotWait } from './weaving/join-point.js';
export { isPromise, isThenable, shapeOf } from './weaving/shapes/shape.js';
export { deferIterable, interceptIterable, keepInScope } from './weaving/shapes/streams.js';
