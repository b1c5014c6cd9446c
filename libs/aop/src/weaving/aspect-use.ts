import type { Observable } from 'rxjs';
import type { OptionsSchema } from '../options/check-options.js';

/** The options that every aspect takes. */
export interface CommonOptions {
  /** This decorator's place in the order. Lower runs first. Default: the aspect's own rank. */
  order?: number;
  /** A name from `AopModule.forRoot({ presets })`. Options written beside it win. */
  preset?: string;
  /** On a class: the only methods to cover. `*` matches any text. */
  only?: readonly string[];
  /** On a class: the methods to leave out. `*` matches any text. */
  except?: readonly string[];
}

/** An aspect's options. With a `preset`, the required ones may come from it. */
export type OrFromPreset<Options> = CommonOptions & (Options | (Partial<Options> & { preset: string }));

/** How an aspect's decorator behaves. */
export interface AspectTraits<Checked = unknown> {
  /** Validates the options at startup. `advise` gets what it returns. */
  schema?: OptionsSchema<Checked>;
  /** Turns a decorator's arguments into its options, for short forms such as `@Log('debug')`. */
  shorthand?: (...args: never[]) => unknown;
  /** For an aspect that is not safe on every method: on a class it needs `only` or `except`, and it skips setters. */
  selective?: boolean;
  /** For an access check: all such decorators apply, subclasses and overrides keep them, and none can be disabled. */
  protective?: boolean;
  /** For an aspect that only observes: on an instance that no app owns, the method runs without it, with a warning. */
  optional?: boolean;
}

export interface AspectDefinition extends AspectTraits {
  readonly name: string;
  /** Tells the copies of this package apart. Across copies, the name is all that two definitions share. */
  readonly origin: symbol;
}

export interface Use {
  readonly definition: AspectDefinition;
  readonly options: unknown;
  /** Set where this does not apply the aspect, but lifts the uses that a method would get from elsewhere. */
  readonly exempts?: true;
}

export const USE: unique symbol = Symbol.for('nestjs-weft:use');
export const DEFINITION: unique symbol = Symbol.for('nestjs-weft:definition');

/**
 * An aspect with its options: a decorator for a method, an accessor or a class, or an entry of a pointcut.
 * TypeScript infers `Member` from the decorated method, which types the callbacks in the options.
 */
export type AspectUse<Member = unknown> = (
  target: object,
  key?: string | symbol,
  descriptor?: { value?: Member },
) => void;

/** Marks a decorator such as `Retry`, so that the compiler can tell it from its call, `Retry()`. */
export interface AspectFactory {
  /** Exists only in the type, not at run time. */
  readonly needsParentheses?: true;
}

/** An entry of a list of aspects: `Retry()`, and not `Retry`. */
export type CalledAspect = AspectUse<never> & { readonly needsParentheses?: never };

/** A decorated method's parameters. On a class or in a pointcut, annotate the callback's parameters yourself. */
export type ArgumentsOf<Member> = Member extends (...args: infer Args) => unknown ? Args : never[];

type Delivered<Result> =
  Result extends Observable<infer Item>
    ? Item
    : Result extends AsyncIterable<infer Item>
      ? Item
      : Awaited<Result>;

/** A decorated method's result: its value, what its promise resolves to, or an item of its stream. */
export type ResultOf<Member> = unknown extends Member
  ? never
  : Delivered<Member extends (...args: never[]) => infer Result ? Result : Member>;

export function isSameAspect(a: AspectDefinition, b: AspectDefinition): boolean {
  return a === b || (a.origin !== b.origin && a.name === b.name);
}

export function isProtective({ definition, exempts }: Use): boolean {
  return definition.protective === true && !exempts;
}

/** `@Retry` for `retry`. */
export function decoratorName({ name }: AspectDefinition): string {
  const words = name.includes('-')
    ? name.replace(/-(.)/g, (_, letter: string) => letter.toUpperCase())
    : name;
  return `@${words.charAt(0).toUpperCase()}${words.slice(1)}`;
}

export function useOf(decorator: unknown): Use | undefined {
  return typeof decorator === 'function' ? (decorator as { [USE]?: Use })[USE] : undefined;
}

export function definitionOf(factory: unknown): AspectDefinition | undefined {
  return typeof factory === 'function'
    ? (factory as { [DEFINITION]?: AspectDefinition })[DEFINITION]
    : undefined;
}
