// For a provider with forwardRef(), Nest constructs one object, the original, and copies its fields to the one that it
// hands out. The original stays the `this` of the constructor's closures, and only its fields show whose it is.
import { isWrittenAsField, lineageOf, prototypeOf, type Method } from './members.js';
import type { ProviderIndex } from './provider-index.js';

const MOST_FRAMES = 100;

/** What the copies of one class have held. It keeps nothing alive, so a request's copy goes with its request. */
interface Fields {
  readonly values: WeakSet<object>;
  /** Each field that held an object, and whether it is fixed: a dependency or a closure, which nobody replaces. */
  readonly isFixed: Map<string, boolean>;
}

/** No getter is run. */
function objectFields(instance: object): Array<[string, object]> {
  return Object.keys(instance).flatMap((key): Array<[string, object]> => {
    const value: unknown = Object.getOwnPropertyDescriptor(instance, key)?.value;
    return Object(value) === value ? [[key, value as object]] : [];
  });
}

/** The frames themselves, since source maps rename those in the text of a stack. None if `Error` is frozen. */
function stackFrames(): NodeJS.CallSite[] {
  const before = ['stackTraceLimit', 'prepareStackTrace'].map(
    (key) => [key, Reflect.get(Error, key)] as const,
  );
  Reflect.set(Error, 'stackTraceLimit', MOST_FRAMES);
  Reflect.set(Error, 'prepareStackTrace', (_: Error, frames: NodeJS.CallSite[]) => frames);
  const frames: unknown = new Error().stack;
  for (const [key, value] of before) Reflect.set(Error, key, value);
  return Array.isArray(frames) ? (frames as NodeJS.CallSite[]) : [];
}

/** Nest has no hook around a constructor, so only the stack can tell. */
function isInConstructor(prototype: object): boolean {
  const names = lineageOf(prototype).map(({ constructor }) => constructor.name);
  return stackFrames().some((frame) => frame.isConstructor() && names.includes(frame.getFunctionName()!));
}

/** Tells the originals of one app's copies from other objects of the same classes. */
export class CopiedInstances {
  private readonly fields = new WeakMap<object, Fields>();

  constructor(private readonly providers: ProviderIndex) {}

  /** Takes any instance that Nest has handed out. */
  note(instance: unknown): void {
    const prototype = prototypeOf(instance);
    if (!this.isCopied(prototype)) return;
    const { values, isFixed } = this.fieldsOf(prototype);
    for (const [key, value] of objectFields(instance as object)) {
      values.add(value);
      if (isFixed.has(key)) continue;
      const isClosure =
        typeof value === 'function' && isWrittenAsField(lineageOf(prototype), key, value as Method);
      isFixed.set(key, isClosure || this.providers.has(prototypeOf(value)));
    }
  }

  /** Where no field speaks for or against, the object counts as an original, so that its aspects run. */
  isOriginal(instance: unknown): instance is object {
    const prototype = prototypeOf(instance);
    if (!this.isCopied(prototype)) return false;
    for (const { instances } of this.providers.of(prototype)) for (const copy of instances) this.note(copy);
    const { values, isFixed } = this.fieldsOf(prototype);
    const known = objectFields(instance as object).filter(([key]) => isFixed.has(key));
    const fixed = known.filter(([key]) => isFixed.get(key));
    const isShared = ([, value]: [string, object]): boolean => values.has(value);
    const fits = fixed.length > 0 ? fixed.every(isShared) : known.length === 0 || known.some(isShared);
    // No app owns an object under construction, although it may look like the one of an earlier request.
    return fits && !isInConstructor(prototype);
  }

  private isCopied(prototype: object | undefined): prototype is object {
    for (const { copiesInstance } of this.providers.of(prototype)) if (copiesInstance) return true;
    return false;
  }

  private fieldsOf(prototype: object): Fields {
    let fields = this.fields.get(prototype);
    if (fields === undefined)
      this.fields.set(prototype, (fields = { values: new WeakSet(), isFixed: new Map() }));
    return fields;
  }
}
