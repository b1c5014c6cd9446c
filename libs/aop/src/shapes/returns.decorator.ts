import { types } from 'node:util';
import { WeavingError } from '../errors/weaving.error.js';
import { CALL_SHAPES, type CallShape } from './shape.js';

const STATED_SHAPE = Symbol.for('nestjs-weft:shape');

/** Declares what a method returns, if neither `async` nor its emitted return type shows it. */
export function Returns(shape: CallShape): MethodDecorator {
  const decorator: MethodDecorator = (prototype, key) => {
    if (!CALL_SHAPES.includes(shape)) {
      throw new WeavingError(
        `${prototype.constructor.name}.${String(key)} has @Returns('${shape}'). Use one of: ${CALL_SHAPES.join(', ')}.`,
      );
    }
    Reflect.defineMetadata(STATED_SHAPE, shape, prototype, key);
  };
  return Object.assign(decorator, { [STATED_SHAPE]: shape });
}

/** The shape that a decorator from `Returns` states, for a list of aspects that is put on no class. */
export function shapeStatedBy(decorator: unknown): CallShape | undefined {
  const shape: unknown = typeof decorator === 'function' && Reflect.get(decorator, STATED_SHAPE);
  return CALL_SHAPES.find((each) => each === shape);
}

/** The shape that a function has by its syntax. */
export function shapeOfFunction(method: unknown): CallShape | undefined {
  const isAsync = types.isAsyncFunction(method);
  if (types.isGeneratorFunction(method)) return isAsync ? 'iterable' : 'value';
  return isAsync ? 'promise' : undefined;
}

/**
 * Compilers emit `Object` for unions, interfaces and most aliases, and nothing for `void` or an inferred type.
 * For a class that was imported as a type alone, tsc emits `Function`, and SWC and Vite emit `Object`.
 */
function shapeOfEmittedType(type: unknown): CallShape | undefined {
  if (typeof type !== 'function' || type.name === 'Object' || type.name === 'Function') return undefined;
  const prototype = (type.prototype ?? {}) as Record<PropertyKey, unknown>;
  if (prototype[Symbol.toStringTag] === 'Promise') return 'promise';
  // By its members, since the class may come from another copy of rxjs.
  if ('subscribe' in prototype && 'lift' in prototype) return 'next' in prototype ? 'value' : 'observable';
  return 'then' in prototype ? undefined : 'value';
}

/** The shape that a member is known to have before it has run: by `@Returns`, `async`, or its emitted type. */
export function declaredShape(
  prototype: object,
  key: string | symbol,
  implementation: object | undefined,
  kind: 'method' | 'getter',
): CallShape | undefined {
  const own = Reflect.getOwnMetadata(STATED_SHAPE, prototype, key) as CallShape | undefined;
  return (
    own ??
    (implementation && shapeOfFunction(implementation)) ??
    (Reflect.getMetadata(STATED_SHAPE, prototype, key) as CallShape | undefined) ??
    shapeOfEmittedType(
      Reflect.getMetadata(kind === 'method' ? 'design:returntype' : 'design:type', prototype, key),
    )
  );
}
