export { AopModule } from './aop.module.js';
export type { AopModuleOptions } from './aop.options.js';
export { currentContext, currentSignal, runWithContext, type CallContext } from './context/call-context.js';
export type { ContextValues, Principal } from './context/caller.js';
export { AopEvents, type AopEvent } from './events/aop-events.js';
export { AspectOrder } from './weaving/aspect-order.js';
export type { ArgumentsOf, AspectTraits, AspectUse, CommonOptions, ResultOf } from './weaving/aspect-use.js';
export { Aspect, type Advisor, type AspectPlacement } from './weaving/aspect.decorator.js';
export type { Advice, Call, Next, Route } from './weaving/call.js';
export {
  createAspectDecorator,
  createAspectExemption,
  type AspectDecorator,
} from './weaving/create-aspect-decorator.js';
export type { Hooks } from './weaving/hooks.js';
export type { JoinPoint, MemberKind } from './weaving/join-point.js';
export { NoPointcuts, type Pointcut, type PointcutCandidate } from './weaving/pointcuts.js';
export type { Preset } from './weaving/presets.js';
export { Returns } from './weaving/shapes/returns.decorator.js';
export type { CallShape } from './weaving/shapes/shape.js';
export { Weaver } from './weaving/weaver.js';
export { WeavingError } from './weaving/weaving.error.js';
export type { MethodDescription } from './weaving/woven-class.js';

export * from './aspects/cache/index.js';
export * from './aspects/observing.js';
export * from './aspects/resilience.js';
export * from './context/transports/index.js';
export * from './proxies/index.js';
export * from './toolkit.js';
