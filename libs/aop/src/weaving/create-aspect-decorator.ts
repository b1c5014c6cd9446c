import { z } from 'zod';
import { checkOptions, functionSchema, optionsObject } from '../options/check-options.js';
import { sharedState } from '../copies/shared-state.js';
import {
  decoratorName,
  DEFINITION,
  definitionOf,
  USE,
  type AspectDefinition,
  type AspectFactory,
  type AspectTraits,
  type AspectUse,
  type CommonOptions,
  type Use,
} from './aspect-use.js';
import { declare } from './declarations.js';
import { covers } from './effective-uses.js';
import { ensureSites, installSite } from './install.js';
import { kindsIn, lineageOf, membersOf } from './members.js';
import { requestWeaver } from './ownership.js';
import { WeavingError } from '../errors/weaving.error.js';

/** An aspect's decorator. Options that it requires may come from a preset instead. */
export type AspectDecorator<Options> = (
  ...args: object extends Options
    ? [options?: Options & CommonOptions]
    : [options: Options | (Options & CommonOptions) | (Partial<Options> & CommonOptions & { preset: string })]
) => AspectUse;

const traitsSchema = optionsObject({
  schema: z.unknown().optional(),
  shorthand: functionSchema().optional(),
  selective: z.boolean().optional(),
  protective: z.boolean().optional(),
  optional: z.boolean().optional(),
}).refine(({ protective, optional }) => !(protective && optional), 'a protective aspect cannot be optional');

const THIS_COPY = Symbol('nestjs-weft');

/** The name of every aspect that has a decorator, to tell a typo in a preset. */
export const aspectNames = sharedState('aspect-names', () => new Set<string>());

function decorateClass(use: Use, type: { name: string; prototype: object }): void {
  if (use.exempts) {
    throw new WeavingError(
      `${type.name} has an exemption from ${decoratorName(use.definition)} on the class. Put it on each method instead.`,
    );
  }
  const lineage = lineageOf(type.prototype);
  declare(type.prototype).uses.unshift(use);
  requestWeaver(type.prototype);
  ensureSites(
    lineage,
    membersOf(lineage).filter((member) => covers(use, member, type)),
  );
}

function decorateMember(use: Use, target: object, key: string | symbol, given: unknown): void {
  const refuse = (what: string, cure: string): never => {
    const { name } = typeof target === 'function' ? target : target.constructor;
    throw new WeavingError(
      `${name}.${String(key ?? 'constructor')} has ${decoratorName(use.definition)}, but ${what} cannot be woven. ${cure}`,
    );
  };
  if (typeof given === 'number') refuse('a parameter', 'Move the decorator to a method.');
  if (typeof target === 'function') refuse('a static member', 'Make it an instance method of a provider.');
  const descriptor = (given ?? Object.getOwnPropertyDescriptor(target, key) ?? {}) as PropertyDescriptor;
  const kinds = kindsIn(descriptor);
  if (kinds.length === 0) refuse('a property or an arrow function', 'Make it a method.');
  for (const kind of use.definition.selective ? kinds.slice(0, 1) : kinds) {
    installSite(target, { key, kind }, descriptor).uses.unshift(use);
  }
  requestWeaver(target);
}

function decoratorFor(use: Use, firstArgument?: unknown): AspectUse {
  const decorator = function (target: object, key?: unknown, descriptor?: unknown): void {
    // Without parentheses on a class, this function has taken the class's place.
    if (new.target)
      throw bareUseError(use.definition, (firstArgument as { name?: string })?.name ?? 'A class');
    if (typeof key === 'object' && key !== null) {
      throw new WeavingError(
        `${decoratorName(use.definition)} on ${String((key as { name?: string }).name)} was compiled as a standard ` +
          'decorator. Set "experimentalDecorators": true in tsconfig.json, as Nest needs too.',
      );
    }
    if (key === undefined && descriptor === undefined) decorateClass(use, target as FunctionConstructor);
    else decorateMember(use, target, key as string | symbol, descriptor);
  };
  return Object.assign(decorator, { [USE]: use });
}

function bareUseError(definition: AspectDefinition, place: string): WeavingError {
  const name = decoratorName(definition);
  return new WeavingError(`${place} has ${name} without parentheses. Write ${name}().`);
}

/** `@Log` without its parentheses is called as the decorator itself, and would otherwise do nothing. */
function refuseBareUse(definition: AspectDefinition, args: unknown[]): void {
  const [target, key] = args as [object, unknown];
  if (args.length !== 3 || !target || (typeof key !== 'string' && typeof key !== 'symbol')) return;
  const isStatic = typeof target === 'function' && Object.hasOwn(target, key);
  if (!isStatic && target.constructor?.prototype !== target) return;
  throw bareUseError(definition, `${(isStatic ? target : target.constructor).name}.${String(key)}`);
}

/**
 * Creates the decorator of a new aspect, with the signature that you give as the type argument. One that is generic
 * in `Member` and returns `AspectUse<Member>` has its callbacks typed from the decorated method.
 */
export function createAspectDecorator<Signature extends (...args: never[]) => AspectUse<never> = never>(
  name: [Signature] extends [never] ? never : string,
  traits?: AspectTraits,
): NoInfer<Signature> & AspectFactory;
/** Creates the decorator of a new aspect, whose options are typed as the input of its Standard Schema. */
export function createAspectDecorator<Options extends object>(
  name: string,
  traits: AspectTraits & { schema: { '~standard': { types?: { input: Options } | undefined } } },
): AspectDecorator<Options> & AspectFactory;
/**
 * Creates the decorator of a new aspect. A provider marked `@Aspect(decorator)` implements it.
 * @param name The aspect's name in `Weaver.describe()`, presets and errors.
 */
export function createAspectDecorator<Options = object>(
  name: string,
  traits?: AspectTraits,
): AspectDecorator<Options> & AspectFactory;
export function createAspectDecorator(name: string, traits: AspectTraits = {}): AspectDecorator<object> {
  if (typeof name !== 'string' || name === '') {
    throw new WeavingError("createAspectDecorator() needs the aspect's name, such as 'timed'.");
  }
  checkOptions(`createAspectDecorator('${name}')`, traitsSchema, traits);
  const definition: AspectDefinition = { ...traits, name, origin: THIS_COPY };
  aspectNames.add(name);
  const factory = (...args: unknown[]): AspectUse => {
    refuseBareUse(definition, args);
    return decoratorFor(
      {
        definition,
        options: traits.shorthand ? traits.shorthand(...(args as never[])) : args[0],
      },
      args[0],
    );
  };
  return Object.assign(factory, { [DEFINITION]: definition });
}

/** Creates a method decorator that exempts a method from an aspect that comes from its class, a parent or a pointcut. */
export function createAspectExemption(
  aspect: (...args: never[]) => unknown,
): (() => MethodDecorator) & AspectFactory {
  const definition = definitionOf(aspect);
  if (definition === undefined) {
    throw new WeavingError('createAspectExemption() needs a decorator from createAspectDecorator().');
  }
  return () => decoratorFor({ definition, options: undefined, exempts: true });
}
