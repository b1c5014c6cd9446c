// Which methods of an object, and of the objects in its properties, the rules of Weaver.proxy() select.
import { types } from 'node:util';
import type { Type } from '@nestjs/common';
import { z } from 'zod';
import { WeavingError } from '../errors/weaving.error.js';
import { checkOptions } from '../options/check-options.js';
import { isPlainObject } from '../options/plain-object.js';
import { suggest } from '../options/suggest.js';
import { outcomeOf } from '../shapes/outcome.js';
import { shapeStatedBy } from '../shapes/returns.decorator.js';
import type { CallShape } from '../shapes/shape.js';
import { useOf, type CalledAspect, type Use } from './aspect-use.js';
import { widen } from './effective-uses.js';
import { fitsPattern, LIFECYCLE_HOOKS, lineageOf } from './members.js';
import { isPlatformClass } from './platform-classes.js';

/**
 * The aspects for each method's name or path, such as `'get*'` or `'charges.create'`. A `*` matches any text between
 * two dots. Add `Returns('promise')` to a list for methods that are not written as `async`.
 */
export type ProxyRules = Readonly<Record<string, ReadonlyArray<CalledAspect | MethodDecorator>>>;

/** What is left of a rule at some depth of the object. */
export interface Rule {
  readonly pattern: string;
  readonly steps: readonly string[];
  readonly uses: readonly Use[];
  readonly shape: CallShape | undefined;
}

const rulesSchema = z.lazy(() =>
  z.record(
    z.string(),
    z.array(
      z.custom(
        (value) => (useOf(value) ?? shapeStatedBy(value)) !== undefined,
        'expected a called aspect decorator, such as Retry()',
      ),
    ),
    "expected aspects by method, such as { 'get*': [Retry()] }",
  ),
);

// The language and Nest call these by themselves.
const IMPLICIT: ReadonlySet<string | symbol> = new Set([
  'constructor',
  'then',
  'toJSON',
  'toString',
  ...LIFECYCLE_HOOKS,
]);

export function isObjectOrFunction(value: unknown): value is object {
  return typeof value === 'function' || (typeof value === 'object' && value !== null);
}

export function isClass(value: unknown): boolean {
  return typeof value === 'function' && /^class\b/.test(Function.prototype.toString.call(value));
}

/** The object, and those of its prototypes that belong to neither the language, Node nor rxjs. */
function holdersOf(object: object): object[] {
  const isOwnCode = (prototype: object): boolean =>
    !Object.hasOwn(prototype, 'constructor') || !isPlatformClass(prototype.constructor as Type);
  return [object, ...lineageOf(Object.getPrototypeOf(object) as object | null).filter(isOwnCode)];
}

function namesOf(object: object): string[] {
  const names = holdersOf(object).flatMap((holder) => Object.getOwnPropertyNames(holder));
  const isOfFunctions = (name: string): boolean => typeof object === 'function' && name === 'prototype';
  return [...new Set(names)].filter((name) => !IMPLICIT.has(name) && !isOfFunctions(name));
}

function fits(step: string, object: object, key: string): boolean {
  if (!step.includes('*')) return step === key;
  if (!fitsPattern(step, key) || IMPLICIT.has(key)) return false;
  // A Proxy may make up members that it does not list.
  return (
    namesOf(object).includes(key) || (types.isProxy(object) && !(key in Object.prototype) && !(key in object))
  );
}

/** The rules for what `object[key]` holds. */
export function rulesBelow(rules: readonly Rule[], object: object, key: string): Rule[] {
  return rules
    .filter(({ steps }) => steps.length > 0 && fits(steps[0]!, object, key))
    .map((rule) => ({ ...rule, steps: rule.steps.slice(1) }));
}

/** What the rules that end at a method give it. The longer pattern replaces the same aspect of a shorter one. */
export function mergeRules(rules: readonly Rule[]): Pick<Rule, 'uses' | 'shape'> {
  const weightOf = ({ pattern }: Rule): number =>
    pattern.includes('*') ? pattern.replaceAll('*', '').length : Number.MAX_SAFE_INTEGER;
  const ending = rules.filter(({ steps }) => steps.length === 0).sort((a, b) => weightOf(b) - weightOf(a));
  return {
    uses: ending.reduce<readonly Use[]>((narrow, { uses }) => widen(narrow, uses), []),
    shape: ending.find(({ shape }) => shape !== undefined)?.shape,
  };
}

function isAccessor(object: object, key: string): boolean {
  const holder = holdersOf(object).find((each) => Object.hasOwn(each, key));
  return holder !== undefined && Object.getOwnPropertyDescriptor(holder, key)!.get !== undefined;
}

/**
 * The path of each method that `steps` select now. It runs a getter only to find the next object, or where the
 * pattern names it.
 */
export function selectedPaths(object: object, [step, ...rest]: readonly string[]): string[][] {
  const isWild = step!.includes('*');
  const keys = isWild ? namesOf(object).filter((name) => fitsPattern(step!, name)) : [step!];
  return keys.flatMap((key) => {
    if (isWild && rest.length === 0 && isAccessor(object, key)) return [];
    const outcome = outcomeOf((): unknown => Reflect.get(object, key));
    const value = 'value' in outcome ? outcome.value : undefined;
    if (!isObjectOrFunction(value) || Array.isArray(value) || isClass(value)) return [];
    if (rest.length === 0) return typeof value === 'function' ? [[key]] : [];
    return selectedPaths(value, rest).map((path) => [key, ...path]);
  });
}

/** Whether a pattern with a `*` meets a Proxy, of which nobody can tell what methods it has. */
export function mayBeMadeUp(object: unknown, [step, ...rest]: readonly string[]): boolean {
  if (step === undefined || !isObjectOrFunction(object)) return false;
  if (step.includes('*')) return types.isProxy(object) && namesOf(object).length === 0;
  const outcome = outcomeOf((): unknown => Reflect.get(object, step));
  return 'value' in outcome && mayBeMadeUp(outcome.value, rest);
}

export function checkRules(subject: string, given: ProxyRules): Rule[] {
  const checked = checkOptions(subject, rulesSchema, isPlainObject(given) ? given : undefined);
  return Object.entries(checked).map(([pattern, list]) => ({
    pattern,
    steps: pattern.split('.'),
    uses: list.flatMap((each) => useOf(each) ?? []),
    shape: list.map(shapeStatedBy).find((shape) => shape !== undefined),
  }));
}

/** The paths that a rule selects. A typo would otherwise leave a method bare, so it has to select one. */
export function requirePaths(subject: string, object: object, { pattern, steps }: Rule): string[][] {
  const paths = selectedPaths(object, steps);
  if (paths.length > 0 || mayBeMadeUp(object, steps)) return paths;
  const known = [
    ...selectedPaths(object, ['*']),
    ...selectedPaths(
      object,
      steps.map(() => '*'),
    ),
  ];
  throw new WeavingError(
    `${subject} has a rule for ${JSON.stringify(pattern)}, which selects no method. ` +
      suggest(pattern, new Set(known.map((path) => path.join('.')))),
  );
}
