import { isLeftBehind, runAfresh } from '../context/left-behind.js';
import { inShape, LINK_BINDINGS, linkSource } from '../shapes/links.js';
import { canWait, isStream } from '../shapes/shape.js';
import { StreamCalls, type ImmediateRun } from '../shapes/stream-calls.js';
import { Call, IMMEDIATE, type Advice, type Next } from './call.js';
import { generate } from '../values/generate.js';
import type { MethodJoinPoint } from './join-point.js';
import { withLinkWatchers } from './link-watchers.js';
import type { Method } from './members.js';

/** Runs a method's whole chain for one call. */
export type Entry = (target: object, args: unknown[]) => unknown;

interface Parts {
  readonly advice: readonly Advice[];
  readonly method: Method;
  readonly joinPoint: MethodJoinPoint;
  readonly streams: StreamCalls;
  /** Where all the advice is from `immediateAdvice`: what each asks of a call. */
  readonly conditions: ReadonlyArray<() => boolean> | undefined;
}

/** Serves any shape. */
function composeClosures({ advice, method, joinPoint, streams, conditions }: Parts): Entry {
  const { declaredShape } = joinPoint;
  const invoke: Next = (call) => {
    const { target, args, route } = call;
    const result = route?.invoke === undefined ? method.apply(target, args) : route.invoke(call);
    return (call.joinPoint as MethodJoinPoint).learnFrom(result);
  };
  const last: Next = (call) =>
    streams.runBody(
      () => invoke(call),
      conditions && (call.attributes[IMMEDIATE] as ImmediateRun | undefined),
    );
  const link = (step: Next): Next => inShape(declaredShape, step, conditions !== undefined);
  const first = advice.reduceRight<Next>((next, each) => link((call) => each(call, next)), link(last));
  return (target, args) =>
    streams.call(
      (run) => {
        const call = new Call(target, args.slice(), joinPoint);
        if (run !== undefined) call.attributes[IMMEDIATE] = run;
        return first(call);
      },
      conditions?.every((holds) => holds()) ?? false,
    );
}

// `method.apply` takes longer than all the rest of a chain.
const APPLY = `const apply = (target, args) =>
  args.length === 1 ? method.call(target, args[0]) : args.length === 0 ? method.call(target) :
  args.length === 2 ? method.call(target, args[0], args[1]) : method.apply(target, args);`;

/** The same for the shapes where nanoseconds count. Any call that may give a stream goes on to `general`. */
function composeGenerated(
  { advice, method, joinPoint, streams, conditions }: Parts,
  general: Entry,
): Entry | undefined {
  const { declaredShape } = joinPoint;
  if (isStream(declaredShape)) return undefined;
  const link = (index: number, step: string): string =>
    `const link${index} = (call) => { ${linkSource(declaredShape, step, conditions !== undefined)} };`;
  const invoke = 'call.route?.invoke === undefined ? apply(call.target, call.args) : call.route.invoke(call)';
  const isKnown = canWait(declaredShape);
  const template = [
    APPLY,
    ...advice.map((_, i) => `const advice${i} = advice[${i}]; ${link(i, `advice${i}(call, link${i + 1})`)}`),
    link(advice.length, isKnown ? invoke : `call.joinPoint.learnFrom(${invoke})`),
    `return (target, args) => isLeftBehind() || ${isKnown ? 'streams.mayResolveToStream' : 'joinPoint.mayStream'}
      ? general(target, args) : link0(new Call(target, args, joinPoint));`,
  ];
  const bindings = { advice, method, joinPoint, streams, Call, general, isLeftBehind, ...LINK_BINDINGS };
  return generate<Entry>(template.join('\n'), bindings);
}

export function composeChain(given: readonly Advice[], method: Method, joinPoint: MethodJoinPoint): Entry {
  const advice = withLinkWatchers(given);
  const asked = advice.map((each) => (each as { [IMMEDIATE]?: () => boolean })[IMMEDIATE]);
  const conditions = asked.every((each) => each !== undefined) ? asked : undefined;
  const streams = new StreamCalls(joinPoint.label, joinPoint.declaredShape, method);
  const parts: Parts = { advice, method, joinPoint, streams, conditions };
  let run: Entry | undefined;
  const general: Entry = (target, args) => runAfresh(() => (run ??= composeClosures(parts))(target, args));
  return composeGenerated(parts, general) ?? general;
}
