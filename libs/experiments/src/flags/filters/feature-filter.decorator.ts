import { SetMetadata, type Type } from '@nestjs/common';
import { NoPointcuts, WeavingError, type CallContext } from 'nestjs-weft';
import { ensureInjectable } from 'nestjs-weft/toolkit';
import { announce } from '../../definition/declarations.js';

/** What a filter gets: the flag, the user it is evaluated for, and the rest of the call's context. */
export interface FilterContext extends Pick<CallContext, 'principal' | 'tenant' | 'groups' | 'attributes'> {
  /** The flag's id. */
  readonly flag: string;
  /** The context's identity, or the user that the flag was asked for. */
  readonly userId: string | undefined;
}

/** A provider that flags can name among their filters. */
export interface FeatureFilter<Parameters = Record<string, unknown>> {
  /** Must be synchronous. Only `true` passes. */
  evaluate(parameters: Parameters, context: FilterContext): boolean;
}

const FILTER_NAME = Symbol.for('nestjs-weft:feature-filter');

/** Marks a provider as the filter of this name. */
export function FeatureFilter(name: string): (type: Type<FeatureFilter<never>>) => void {
  return (type) => {
    if (typeof name !== 'string' || name.trim() === '') {
      throw new WeavingError(`@FeatureFilter on ${type.name} needs a name, as in @FeatureFilter('Browser').`);
    }
    announce({ kind: 'filter', name });
    SetMetadata(FILTER_NAME, name)(type);
    ensureInjectable(type);
    NoPointcuts()(type);
  };
}

export function filterNameOf(type: unknown): string | undefined {
  const name: unknown = typeof type === 'function' ? Reflect.getMetadata(FILTER_NAME, type) : undefined;
  return typeof name === 'string' ? name : undefined;
}
