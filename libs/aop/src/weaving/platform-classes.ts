// The whole process shares the classes of Node and rxjs, so no pointcut may change their prototypes.
import type { Type } from '@nestjs/common';
// oxlint-disable-next-line no-restricted-imports -- It looks only for the classes.
import * as rxjs from 'rxjs';
import { lineageOf } from './members.js';

const NODE_MODULES = ['node:async_hooks', 'node:events', 'node:http', 'node:net', 'node:stream'];
const DECLARATION = /(?:class|function) (_?[A-Z]\w*)/g;
const LEADING_DECLARATION = new RegExp(`^${DECLARATION.source}`);
// The parsers that Node uses itself are half of its text, and hand out no objects.
const PRIVATE_LIBRARY = /^internal\/deps\/(?!undici)/;
const RXJS_NAME =
  /^(?:(?:Connectable)?Observable|(?:Behavior|Replay|Async|Anonymous|WebSocket)?Subject|Subscription|(?:Safe|Operator)?Subscriber|(?:Async|Asap|Queue|AnimationFrame|VirtualTime|Test)?Scheduler)$/;

/** An index of Node's source costs about as much as this many searches of it, which few apps need. */
const SEARCHES_BEFORE_INDEX = 8;

let nodeSources: string[] | undefined;
let sourcesByName: Map<string, Set<string>> | undefined;
let searches = 0;
let exported: Set<unknown> | undefined;
const answers = new WeakMap<Type, boolean>();

const sourceOf = (type: unknown): string => Function.prototype.toString.call(type);

/** The source texts of Node's modules. Many classes, such as `Timeout`, have no export. */
function readNodeSources(): string[] {
  try {
    const sources = (process as unknown as { binding(name: string): object }).binding('natives');
    return Object.entries(sources).flatMap(([path, source]) =>
      typeof source === 'string' && !PRIVATE_LIBRARY.test(path) ? [source] : [],
    );
  } catch {
    // The permission model hides them. The exported and the global classes are still known.
    return [];
  }
}

function indexByName(sources: readonly string[]): Map<string, Set<string>> {
  const byName = new Map<string, Set<string>>();
  for (const source of sources) {
    for (const [, name] of source.matchAll(DECLARATION))
      byName.set(name!, (byName.get(name!) ?? new Set<string>()).add(source));
  }
  return byName;
}

function isFromNode(type: { name: string }): boolean {
  // What an app assigns to the global object is enumerable.
  const isGlobal = Object.getOwnPropertyDescriptor(globalThis, type.name)?.enumerable === false;
  if (isGlobal && Reflect.get(globalThis, type.name) === type) return true;
  // A class with decorators is not Node's, which spares most apps the reading of Node's source.
  if (Reflect.getOwnMetadataKeys(type).length > 0) return false;
  const source = sourceOf(type);
  const name = LEADING_DECLARATION.exec(source)?.[1];
  if (name === undefined) return false;
  nodeSources ??= readNodeSources();
  const candidates =
    ++searches <= SEARCHES_BEFORE_INDEX
      ? nodeSources
      : (sourcesByName ??= indexByName(nodeSources)).get(name);
  return [...(candidates ?? [])].some((each) => each.includes(source));
}

// An app can hold several copies of rxjs. A name alone would also fit the app's own `Subscription`.
function isFromRxjs({ name }: { name: string }, root: object): boolean {
  if (!RXJS_NAME.test(name)) return false;
  return (
    Object.hasOwn(root, '_trySubscribe') ||
    /_parentage|_parentOrParents|schedulerActionCtor|this\.SchedulerAction/.test(sourceOf(root.constructor))
  );
}

function exportedClasses(): Set<unknown> {
  const ofNode = NODE_MODULES.flatMap((name) =>
    // Only what is loaded already: the getter of `http.WebSocket` would load all of `fetch`.
    Object.values(Object.getOwnPropertyDescriptors(process.getBuiltinModule(name))).map(
      ({ value }): unknown => value,
    ),
  );
  return new Set([...ofNode, ...Object.values(rxjs)]);
}

/** Whether a class is one of Node's or rxjs's own. A subclass that the app wrote is not. */
export function isPlatformClass(type: Type): boolean {
  let answer = answers.get(type);
  if (answer === undefined) {
    exported ??= exportedClasses();
    const root = lineageOf(type.prototype as object).at(-1) ?? Object.prototype;
    answers.set(type, (answer = exported.has(type) || isFromRxjs(type, root) || isFromNode(type)));
  }
  return answer;
}
