import { types } from 'node:util';
import { isObservable } from 'rxjs';
import { isPlainObject } from '../options/plain-object.js';

export const CALL_SHAPES = ['promise', 'observable', 'iterable', 'value'] as const;

/** The kind of result that a method returns. `'iterable'` means an async iterable. */
export type CallShape = 'value' | 'promise' | 'observable' | 'iterable';

/** An asynchronous shape: a promise, an Observable or an async iterable. */
export type WaitingShape = Exclude<CallShape, 'value'>;

export type ShapeSoFar = CallShape | 'unknown';

/** Whether this shape is asynchronous, so that an aspect can wait before it returns the result. */
export function canWait(shape: CallShape | 'unknown' | undefined): shape is WaitingShape {
  return shape === 'promise' || isStream(shape);
}

/** Whether this shape is a stream: an Observable or an async iterable. */
export function isStream(shape: CallShape | 'unknown' | undefined): shape is 'observable' | 'iterable' {
  return shape === 'observable' || shape === 'iterable';
}

/** Whether a value can be awaited. Unless it is also a native promise, awaiting it may start work. */
export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return (
    typeof value === 'object' && value !== null && typeof (value as PromiseLike<unknown>).then === 'function'
  );
}

/** Whether a value is a native promise, from any realm. */
export function isPromise(value: unknown): value is Promise<unknown> {
  return value instanceof Promise || (isThenable(value) && types.isPromise(value));
}

/** Whether a value is a native promise and no more, so that another promise can take its place unnoticed. */
export function isPlainPromise(value: unknown): value is Promise<unknown> {
  // With async hooks on, Node keeps its notes under symbols.
  return (
    isPromise(value) &&
    value.constructor.name === 'Promise' &&
    Object.getOwnPropertyNames(value).length === 0 &&
    !isAsyncIterable(value)
  );
}

export function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return typeof (value as AsyncIterable<unknown> | undefined)?.[Symbol.asyncIterator] === 'function';
}

/**
 * The shape of a result. A Subject, a Node stream, a cursor and a query builder count as values, because the caller
 * needs that exact object and not a wrapper.
 */
export function shapeOf(result: unknown): CallShape {
  if (typeof result !== 'object' || result === null) return 'value';
  if (isPromise(result)) return 'promise';
  // A Subject's `pipe()` gives another Subject, but one with an operator, and typed as an Observable.
  if (isObservable(result))
    return 'next' in result && !Reflect.get(result, 'operator') ? 'value' : 'observable';
  if (!isAsyncIterable(result)) return 'value';
  return types.isGeneratorObject(result) || isPlainObject(result) ? 'iterable' : 'value';
}

const PROMISE_TAGS: readonly unknown[] = ['Promise', 'PrismaPromise'];

/**
 * Like `shapeOf`, for the result of a method with the `expected` shape. A non-native thenable counts as a promise if
 * the method is declared to return one, or if the thenable calls itself one. Any other may be a query builder.
 */
export function shapeOfResult(result: unknown, expected: CallShape | 'unknown'): CallShape {
  const shape = shapeOf(result);
  if (shape !== 'value' || !isThenable(result)) return shape;
  return expected === 'promise' || PROMISE_TAGS.includes(Reflect.get(result, Symbol.toStringTag))
    ? 'promise'
    : 'value';
}

/** As `shapeOf`, for an aspect that acts on failures. It cannot do that without awaiting any thenable. */
export function shapeToHandle(result: unknown, declared: ShapeSoFar): CallShape {
  if (canWait(declared)) return declared;
  return declared === 'unknown' && isThenable(result) ? 'promise' : shapeOfResult(result, declared);
}

/** The shape in which such an aspect answers where it has no result to go by. */
export function shapeToAnswer(known: { shape: ShapeSoFar; returnsThenables?: boolean }): CallShape {
  if (canWait(known.shape)) return known.shape;
  return known.returnsThenables ? 'promise' : 'value';
}

/**
 * Whether an object delivers something later, or can be read only once. A copy of it, or a dump of its fields,
 * says nothing about that.
 * @param read Reads a property, for a caller that must not run getters.
 */
export function deliversLater(
  value: object,
  read: (value: object, key: PropertyKey) => unknown = Reflect.get,
): boolean {
  const has = (key: PropertyKey): boolean => typeof read(value, key) === 'function';
  return has('then') || has(Symbol.asyncIterator) || (has('subscribe') && has('lift'));
}
