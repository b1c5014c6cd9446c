import { Logger, type DynamicModule, type Type } from '@nestjs/common';
import { z } from 'zod';
import { optionsObject } from '../options/check-options.js';
import { decoratorName, isProtective, useOf, type CalledAspect, type Use } from './aspect-use.js';
import { fitsPattern, lineageOf, membersOf } from './members.js';
import { isPlatformClass } from './platform-classes.js';
import { isSelected } from './stand-for.js';

/** A method that a pointcut may select. */
export interface PointcutCandidate {
  /** The provider's class. For a proxy, also the class of its token and those behind it. */
  readonly type: Type;
  /** The name of `type`. */
  readonly className: string;
  /** The name of the method, which may be inherited. */
  readonly methodName: string;
}

/** A rule that adds aspects to methods of providers and controllers, without a decorator on them. */
export interface Pointcut {
  /** `Class.method`, where `*` matches any text, or a predicate. */
  select: string | ((method: PointcutCandidate) => boolean);
  /** The methods to leave out: one or several patterns or predicates, as in `select`. */
  except?: Pointcut['select'] | ReadonlyArray<Pointcut['select']>;
  /** Only the providers and controllers that these modules list themselves. Default: those of every module. */
  within?: ReadonlyArray<Type | DynamicModule>;
  /** The decorators to add, with parentheses: `[Retry(), Log('debug')]`. */
  use: readonly CalledAspect[];
  /** Default `true`. A pointcut with `@Authorize` or `@FeatureGate` cannot be disabled. */
  enabled?: boolean;
}

export interface CheckedPointcut {
  readonly label: string;
  readonly selects: (method: PointcutCandidate) => boolean;
  readonly excepts: (method: PointcutCandidate) => boolean;
  readonly within: readonly Type[] | undefined;
  /** The method's part of `select`, where that is a pattern. */
  readonly methodPattern: string | undefined;
  readonly uses: readonly PointcutUse[];
}

export interface PointcutUse extends Use {
  readonly disabled: boolean;
}

const selectSchema = z.custom<Pointcut['select']>(
  (value) => typeof value === 'function' || (typeof value === 'string' && /^[^.\s]+\.[^.\s]+$/.test(value)),
  "expected 'Class.method' with * for any text, such as '*Repository.find*', or a predicate",
);

const moduleSchema = z
  .custom<Type | DynamicModule>(
    (value) => typeof ((value as Partial<DynamicModule> | null | undefined)?.module ?? value) === 'function',
    'expected a module class. If it is one, look for an import cycle',
  )
  .transform((value) => ('module' in value ? value.module : value));

const useSchema = z
  .custom((value) => useOf(value) !== undefined, 'expected a called aspect decorator, such as Retry()')
  .transform((value) => useOf(value)!);

export const usesSchema = z.array(useSchema);

function predicateOf(select: Pointcut['select']): CheckedPointcut['selects'] {
  if (typeof select === 'function') return select;
  const [type, method] = select.split('.') as [string, string];
  return ({ className, methodName }) => fitsPattern(type, className) && fitsPattern(method, methodName);
}

export const pointcutSchema = optionsObject({
  select: selectSchema,
  except: z.preprocess((value) => [value ?? []].flat(), z.array(selectSchema)).optional(),
  within: z.array(moduleSchema).min(1).optional(),
  use: usesSchema.min(1),
  enabled: z.boolean().default(true),
})
  .superRefine(({ use, enabled }, context) => {
    const protection = enabled ? undefined : use.find((each) => each.definition?.protective);
    if (protection === undefined) return;
    const message = `${decoratorName(protection.definition)} cannot be disabled. Give it a pointcut of its own`;
    context.addIssue({ code: 'custom', path: ['enabled'], message });
  })
  .transform(({ select, except = [], within, use, enabled }): CheckedPointcut => ({
    label: typeof select === 'string' ? `'${select}'` : 'with a predicate',
    selects: predicateOf(select),
    excepts: (method) => except.some((each) => predicateOf(each)(method)),
    within,
    methodPattern: typeof select === 'string' ? select.split('.')[1] : undefined,
    uses: use.map((each) => ({ ...each, disabled: !enabled })),
  }));

export const candidate = (type: Type, methodName: string): PointcutCandidate => ({
  type,
  className: type.name,
  methodName,
});

export const classNamed = (name: string): Type => Object.defineProperty(class {}, 'name', { value: name });

const ANY_CLASS = classNamed('');

/** Whether a pointcut selects this method whatever the class, as `*.*` does, and so names no provider. */
export function selectsAnyClass(selects: CheckedPointcut['selects'], methodName: string): boolean {
  return selects(candidate(ANY_CLASS, methodName));
}

/** The pointcuts of one app. There are none until its options exist. */
export class Pointcuts {
  protective: readonly CheckedPointcut[] = [];
  dependOnModules = false;
  private all: readonly CheckedPointcut[] = [];
  private readonly matched = new Set<CheckedPointcut>();

  configure(pointcuts: readonly CheckedPointcut[]): void {
    this.all = pointcuts;
    this.protective = pointcuts.filter(({ uses }) => uses.some(isProtective));
    this.dependOnModules = pointcuts.some(({ within }) => within !== undefined);
  }

  /**
   * The uses for each of the methods that some pointcut selects.
   * @param proxy The class in front of `type`. A pointcut that applies there does not apply again.
   * @param modulesOf The modules that provide a class, if it is a provider's.
   * @param mustBeNamed Leaves out the pointcuts that select any class.
   */
  usesFor(
    type: Type,
    methodNames: readonly string[],
    proxy: Type | undefined,
    modulesOf: (type: Type) => Type[] | undefined,
    mustBeNamed: boolean,
  ): Map<string, readonly Use[]> {
    const found = new Map<string, readonly Use[]>();
    for (const pointcut of this.all) {
      const { selects, excepts, within, uses } = pointcut;
      const protects = this.protective.includes(pointcut);
      const isWithin = (each: Type): boolean =>
        within === undefined ||
        (modulesOf(each) ?? modulesOf(proxy ?? type) ?? []).some((module) => within.includes(module));
      for (const methodName of methodNames) {
        const covers = (each: Type): boolean => selects(candidate(each, methodName)) && isWithin(each);
        const isExcepted = (each: Type): boolean => excepts(candidate(each, methodName));
        if (!isSelected(type, covers, protects) || isSelected(type, isExcepted) || isPlatformClass(type))
          continue;
        if (proxy !== undefined && (isSelected(proxy, covers) || isSelected(proxy, isExcepted))) continue;
        if (mustBeNamed && selectsAnyClass(selects, methodName)) continue;
        this.matched.add(pointcut);
        found.set(methodName, found.get(methodName)?.concat(uses) ?? uses);
      }
    }
    return found;
  }

  /** Whether some pointcut selects or leaves out one of these methods on `type`, and not on any of `others`. */
  singleOut(type: Type, others: readonly Type[], methodNames: readonly string[]): boolean {
    return this.all
      .flatMap(({ selects, excepts }) => [selects, excepts])
      .some((fits) =>
        methodNames.some(
          (name) => fits(candidate(type, name)) && !others.some((other) => fits(candidate(other, name))),
        ),
      );
  }

  /** Whether a protective pointcut selects a method of this class. */
  protects(prototype: object): boolean {
    return this.protective.some(({ selects }) =>
      membersOf(lineageOf(prototype)).some(
        ({ key }) => typeof key === 'string' && selects(candidate(prototype.constructor as Type, key)),
      ),
    );
  }

  warnOfUnmatched(): void {
    for (const { label, within } of this.all.filter((each) => !this.matched.has(each))) {
      const where = within ? ` in ${within.map(({ name }) => name).join(' or ')}` : '';
      new Logger('Weaver').warn(
        `The pointcut ${label} selects no method of any provider or controller${where} so far. ` +
          'Unless it is meant for a class that is loaded lazily, check its spelling.',
      );
    }
  }
}

const HIDDEN = Symbol.for('nestjs-weft:no-pointcuts');

/** Excludes a class, or every provider and controller of a module, from pointcuts. */
export function NoPointcuts(): ClassDecorator {
  return (type) => Reflect.defineMetadata(HIDDEN, true, type);
}

export function refusesPointcuts(type: object): boolean {
  return Reflect.hasMetadata(HIDDEN, type);
}
