import { Controller, Get, RequestMethod, UseFilters, UseInterceptors, type Type } from '@nestjs/common';
import { MetadataScanner } from '@nestjs/core';
import { ROUTE_ARGUMENTS } from './route-arguments.js';

/** The keys under which Nest's decorators keep their metadata. */
export const METADATA = {
  path: 'path',
  route: 'method',
  messagePattern: 'microservices:pattern',
  sse: '__sse__',
  resolverType: 'graphql:resolver_type',
  interceptors: '__interceptors__',
  filters: '__exceptionFilters__',
} as const;

/** Those of the keys that Nest's decorators do not write. The microservices' package is optional, and is not asked. */
export function unknownMetadataKeys(): string[] {
  class Probe {
    handle(): void {}
  }
  const descriptor = Object.getOwnPropertyDescriptor(Probe.prototype, 'handle')!;
  Controller()(Probe);
  for (const decorate of [Get(), UseFilters(Probe), UseInterceptors(Probe)])
    decorate(Probe.prototype, 'handle', descriptor);
  const { path, route, interceptors, filters } = METADATA;
  return [path, route, interceptors, filters].filter(
    (key) => !Reflect.hasMetadata(key, descriptor.value as object),
  );
}

/** The methods of a class that carry the given metadata. */
export function handlersOf(type: Type | undefined, key: string): object[] {
  if (type === undefined) return [];
  const prototype = type.prototype as Record<string, object>;
  const methods = new MetadataScanner().getAllMethodNames(prototype).map((name) => prototype[name]!);
  return methods.filter((method) => Reflect.hasMetadata(key, method));
}

function metadataOf(type: Type, methodName: string, key: string): unknown {
  const method: unknown = Reflect.get(type.prototype as object, methodName);
  return typeof method === 'function' ? Reflect.getMetadata(key, method) : undefined;
}

const WRITING_METHODS = [RequestMethod.POST, RequestMethod.PUT, RequestMethod.PATCH, RequestMethod.DELETE];

/** A description such as `'POST handler'` or `'GraphQL mutation'`, if the method is a handler that changes data. */
export function writingHandlerOf(type: Type, methodName: string): string | undefined {
  if (metadataOf(type, methodName, METADATA.resolverType) === 'Mutation') return 'GraphQL mutation';
  const route = metadataOf(type, methodName, METADATA.route) as RequestMethod;
  if (route === RequestMethod.ALL) return 'handler of all HTTP methods';
  return WRITING_METHODS.includes(route) ? `${RequestMethod[route]} handler` : undefined;
}

/** Whether a method handles a route whose response Nest has not begun for it, as it has for server-sent events. */
export function isPlainRoute(type: Type, methodName: string): boolean {
  return (
    metadataOf(type, methodName, METADATA.route) !== undefined && !metadataOf(type, methodName, METADATA.sse)
  );
}

function hasPath(target: object): boolean {
  return [Reflect.getMetadata(METADATA.path, target) as unknown].flat().length > 0;
}

/** Whether Nest will register a route for this controller. It has none for an empty list of paths. */
export function hasRoutes(type: Type | undefined): boolean {
  return type !== undefined && hasPath(type) && handlersOf(type, METADATA.route).some(hasPath);
}

const RESPONSE_PASSTHROUGH = '__responsePassthrough__';
// A parameter's key is its `RouteParamtypes` and its index.
const RESPONSE_OR_NEXT = /^[12]:\d+$/;

/**
 * How an HTTP handler uses `@Res()` or `@Next()`: it `'sends'` the response itself, or with `passthrough` only
 * `'edits'` it. `undefined` for any other method.
 */
export function responseUseOf(type: Type, methodName: string): 'sends' | 'edits' | undefined {
  const parameters = Reflect.getMetadata(ROUTE_ARGUMENTS, type, methodName) as object | undefined;
  if (!Object.keys(parameters ?? {}).some((key) => RESPONSE_OR_NEXT.test(key))) return undefined;
  // GraphQL's parameters have the same numbers.
  const method = (type.prototype as Record<string, object>)[methodName]!;
  if (!Reflect.hasMetadata(METADATA.route, method)) return undefined;
  return Reflect.getMetadata(RESPONSE_PASSTHROUGH, type, methodName) ? 'edits' : 'sends';
}

/** Metadata belongs to the class, which every app in the process shares, so an enhancer is added only once. */
export function addEnhancer(target: object, key: string, enhancer: object, place: 'first' | 'last'): void {
  const present = (Reflect.getMetadata(key, target) ?? []) as object[];
  if (present.includes(enhancer)) return;
  Reflect.defineMetadata(key, place === 'first' ? [enhancer, ...present] : [...present, enhancer], target);
}
