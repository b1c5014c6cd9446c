import type { Type } from '@nestjs/common';
import { canWait, isPromise, isStream, isThenable, shapeOfResult, type CallShape } from '../shapes/shape.js';
import { WeavingError } from '../errors/weaving.error.js';

/** What kind of class member is woven. */
export type MemberKind = 'method' | 'getter' | 'setter';

/** One method of one class, in one app. */
export interface JoinPoint {
  /** The instance's own class, even if the method is inherited. */
  readonly type: Type;
  /** The name of `type`. */
  readonly className: string;
  /** The member's key, as text. */
  readonly methodName: string;
  /** `Class.method`, for messages. It is not unique, because two classes can have the same name. */
  readonly label: string;
  /** A method, a getter or a setter. */
  readonly kind: MemberKind;
  /** The declared shape, or else that of the results so far. So it can change from `'unknown'`, and differ for a trial. */
  readonly shape: CallShape | 'unknown';
  /** Whether a method that is not known to be asynchronous has returned a non-native thenable, such as a query builder. */
  readonly returnsThenables?: boolean;
  /** Whether the class is request-scoped or transient. */
  readonly scoped: boolean;
  /** Set if several versions of the class can be loaded, as for a plugin. It is the same in every process. */
  readonly version?: string | undefined;
  /** Set for a policy or a method of `Weaver.proxy()`. It stays the same object when that is created again. */
  readonly callSite?: object | undefined;
  /** The original method, without aspects. */
  readonly implementation: (...args: never[]) => unknown;
}

export class MethodJoinPoint implements JoinPoint {
  readonly className: string;
  readonly label: string;
  shape: CallShape | 'unknown';
  returnsThenables = false;
  /** Whether the method or one of its trials has returned a stream, whatever shape it was known by. */
  hasStreamed = false;
  /** For the view that one arm of an experiment has of the method: the method's own, and whether this is the control. */
  private whole: { readonly joinPoint: MethodJoinPoint; readonly isControl: boolean } | undefined = undefined;
  private control: MethodJoinPoint | undefined = undefined;
  private trials: WeakMap<object, MethodJoinPoint> | undefined = undefined;

  constructor(
    readonly type: Type,
    readonly methodName: string,
    readonly kind: MemberKind,
    readonly implementation: (...args: never[]) => unknown,
    readonly declaredShape: CallShape | undefined,
    private readonly isScoped: () => boolean,
    readonly version?: string,
  ) {
    this.className = type.name || '(anonymous)';
    this.label = `${this.className}.${methodName}`;
    this.shape = declaredShape ?? 'unknown';
  }

  get scoped(): boolean {
    return this.isScoped();
  }

  /** Whether the next result could be a stream, for all that is known. */
  get mayStream(): boolean {
    return this.hasStreamed || this.shape === 'unknown';
  }

  /** A method that has once been asynchronous stays so: its callers must already cope with that. */
  learnFrom<Result>(result: Result): Result {
    const { shape } = this;
    const isAsBefore =
      typeof result === 'object' ? shape === 'promise' && isPromise(result) : shape !== 'unknown';
    if (!isAsBefore) this.learn(result);
    return result;
  }

  /** Each arm of an experiment learns its shape by itself, so that no trial changes how the control answers. */
  forRoute(route: { readonly invoke: unknown }): MethodJoinPoint {
    if (this.whole !== undefined) return this.whole.joinPoint.forRoute(route);
    if (canWait(this.declaredShape)) return this;
    if (route.invoke === undefined) return (this.control ??= this.view(true));
    let view = (this.trials ??= new WeakMap()).get(route);
    if (view === undefined) this.trials.set(route, (view = this.view(false)));
    return view;
  }

  private learn(result: unknown): void {
    const shape = shapeOfResult(result, this.shape);
    if (isStream(shape)) (this.whole?.joinPoint ?? this).hasStreamed = true;
    if (canWait(this.shape)) return;
    this.shape = shape;
    if (this.shape === 'value' && isThenable(result)) this.returnsThenables = true;
    if (this.whole === undefined) return;
    // The aspects outside the experiment go by the control, and by a trial only until the control has run.
    const { joinPoint, isControl } = this.whole;
    if (!isControl && (joinPoint.control?.shape ?? joinPoint.declaredShape ?? 'unknown') !== 'unknown')
      return;
    joinPoint.shape = this.shape;
    joinPoint.returnsThenables = this.returnsThenables;
  }

  private view(isControl: boolean): MethodJoinPoint {
    const { type, methodName, kind, implementation, declaredShape, isScoped, version, control } = this;
    const view = new MethodJoinPoint(
      type,
      methodName,
      kind,
      implementation,
      declaredShape,
      isScoped,
      version,
    );
    view.whole = { joinPoint: this, isControl };
    // The control's callers can wait, so a trial's plain value may reach them in that shape.
    if (canWait(control?.shape)) view.shape = control.shape;
    return view;
  }
}

/**
 * The error for an aspect that has to wait on a method that is synchronous, or may be.
 * @param waiter What waits, such as `@Bulkhead with a queue`.
 */
export function cannotWait({ label, shape }: JoinPoint, waiter: string): WeavingError {
  const cause = shape === 'value' ? 'the method is synchronous' : 'nothing shows what the method returns';
  return new WeavingError(
    `${label}: ${waiter} has to wait, but ${cause}. ` +
      "Make it async, or state its shape with @Returns('promise'), @Returns('observable') or @Returns('iterable').",
  );
}
