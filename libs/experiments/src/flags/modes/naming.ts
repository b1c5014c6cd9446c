import type { Type } from '@nestjs/common';
import { currentContext, WeavingError, type CallContext } from 'nestjs-weft';
import { functionSchema, optionsObject } from 'nestjs-weft/toolkit';
import { z } from 'zod';

/**
 * Returns the name to look up for this caller, or a list of names, of which the first that exists is used.
 * @param name The name from `select`, or the mode's default.
 */
type Rename = (name: string, context: CallContext, experiment: string) => string | readonly string[];

/** Changes the names of the flags and keys that experiments look up, for example to give each tenant its own. */
export interface NamingConvention {
  /** For the modes `flag` and `variant`. */
  flag?: Rename;
  /** For the mode `config`. */
  config?: Rename;
  /** For the mode `openfeature`. */
  openfeature?: Rename;
}

export type NamingOption = NamingConvention | Type<NamingConvention>;

/** The names to try for the current caller, in order. */
type Names = () => readonly string[];
export type Naming = (kind: keyof NamingConvention, name: string, experiment: string) => Names;

const KINDS = ['flag', 'config', 'openfeature'] as const;
const conventionSchema = optionsObject(
  Object.fromEntries(KINDS.map((kind) => [kind, functionSchema<Rename>().optional()])),
);

export const namingSchema = z.unknown().superRefine((naming, context) => {
  const isClass = typeof naming === 'function' && naming.prototype !== undefined;
  for (const issue of isClass ? [] : (conventionSchema.safeParse(naming).error?.issues ?? [])) {
    context.addIssue({ ...issue });
  }
});

export function namingOf(option: NamingOption | undefined, provider: (type: Type) => object): Naming {
  return (kind, name, experiment) => {
    const convention: NamingConvention = typeof option === 'function' ? provider(option) : (option ?? {});
    if (typeof option === 'function' && !KINDS.some((known) => known in convention)) {
      throw new WeavingError(
        `${option.name} is no naming convention. Give it a method: ${KINDS.join(', ')}.`,
      );
    }
    const plain = [name];
    if (convention[kind] === undefined) return () => plain;
    return () => {
      const names: unknown = convention[kind]!(name, currentContext(), experiment);
      if (typeof names === 'string') return [names];
      if (Array.isArray(names)) return names as string[];
      throw new WeavingError(`naming.${kind} must return a name or a list of names, at once.`);
    };
  };
}

/** `NewCheckout`, `newCheckout` and `new_checkout` all have the words `new` and `checkout`. */
export function wordsOf(name: string): string[] {
  const parted = name.replace(/(?<=[\p{Ll}\d])(?=\p{Lu})|(?<=\p{Lu})(?=\p{Lu}\p{Ll})/gu, ' ');
  return parted.toLowerCase().match(/[\p{L}\p{M}\p{N}]+/gu) ?? [name];
}
