import { isLeftBehind, runAfresh } from '../context/left-behind.js';
import { inShape, LINK_BINDINGS, linkSource } from '../shapes/links.js';
import { canWait, isStream } from '../shapes/shape.js';
import { newImmediateRun, StreamCalls, type ImmediateRun, type Run } from '../shapes/stream-calls.js';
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

/** The way through a chain that serves any shape. */
interface General {
  readonly enter: Entry;
  /** Take over a call that began as if no stream could come: at the end of the chain, and when that has run. */
  readonly afterBody: (call: Call, result: unknown) => unknown;
  readonly afterChain: (call: Call, args: unknown[], result: unknown) => unknown;
}

const immediateRunOf = (call: Call): ImmediateRun | undefined =>
  call.attributes[IMMEDIATE] as ImmediateRun | undefined;

function linkClosures({ advice, method, joinPoint, streams, conditions }: Parts): Next {
  const { declaredShape } = joinPoint;
  const invoke: Next = (call) => {
    const { target, args, route } = call;
    const result = route?.invoke === undefined ? method.apply(target, args) : route.invoke(call);
    return (call.joinPoint as MethodJoinPoint).learnFrom(result);
  };
  const last: Next = (call) => streams.runBody(() => invoke(call), conditions && immediateRunOf(call));
  const link = (step: Next): Next => inShape(declaredShape, step, conditions !== undefined);
  return advice.reduceRight<Next>((next, each) => link((call) => each(call, next)), link(last));
}

function composeGeneral(parts: Parts): General {
  const { joinPoint, streams, conditions } = parts;
  let first: Next | undefined;
  const isImmediate = (): boolean => conditions?.every((holds) => holds()) ?? false;
  const runOf =
    (target: object, args: unknown[]): Run =>
    (immediate) => {
      const call = new Call(target, args.slice(), joinPoint);
      if (immediate !== undefined) call.attributes[IMMEDIATE] = immediate;
      return (first ??= linkClosures(parts))(call);
    };
  return {
    enter: (target, args) => runAfresh(() => streams.call(runOf(target, args), isImmediate())),
    afterBody: (call, result) =>
      streams.runBody(
        () => result,
        isImmediate() ? (call.attributes[IMMEDIATE] = newImmediateRun()) : undefined,
      ),
    afterChain: (call, args, result) =>
      streams.afterRun(result, immediateRunOf(call), runOf(call.target, args)),
  };
}

// `method.apply` takes longer than all the rest of a chain.
const APPLY = `const apply = (target, args) =>
  args.length === 1 ? method.call(target, args[0]) : args.length === 0 ? method.call(target) :
  args.length === 2 ? method.call(target, args[0], args[1]) : method.apply(target, args);`;

const INVOKE = 'call.route?.invoke === undefined ? apply(call.target, call.args) : call.route.invoke(call)';

const ENTER_PROMISED = `return (target, args) => isLeftBehind() || streams.mayResolveToStream
  ? general.enter(target, args) : link0(new Call(target, args, joinPoint));`;

// Earlier results bind no method: one that has only given `undefined` may now give a stream.
const ENTER_LEARNING = `const learn = (call) => {
  const result = call.joinPoint.learnFrom(${INVOKE});
  return joinPoint.hasStreamed ? general.afterBody(call, result) : result;
};
return (target, args) => {
  if (isLeftBehind() || joinPoint.mayStream) return general.enter(target, args);
  const call = new Call(target, args, joinPoint);
  const result = link0(call);
  return joinPoint.hasStreamed ? general.afterChain(call, args, result) : result;
};`;

/** The same for the shapes where nanoseconds count. Any call that may give a stream goes on to `general`. */
function composeGenerated(
  { advice, method, joinPoint, streams, conditions }: Parts,
  general: General,
): Entry | undefined {
  const { declaredShape } = joinPoint;
  if (isStream(declaredShape)) return undefined;
  const link = (index: number, step: string): string =>
    `const link${index} = (call) => { ${linkSource(declaredShape, step, conditions !== undefined)} };`;
  const template = [
    APPLY,
    ...advice.map((_, i) => `const advice${i} = advice[${i}]; ${link(i, `advice${i}(call, link${i + 1})`)}`),
    ...(canWait(declaredShape)
      ? [link(advice.length, INVOKE), ENTER_PROMISED]
      : [link(advice.length, 'learn(call)'), ENTER_LEARNING]),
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
  const general = composeGeneral(parts);
  return composeGenerated(parts, general) ?? general.enter;
}
