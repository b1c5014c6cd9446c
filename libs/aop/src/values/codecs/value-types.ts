import { z } from 'zod';
import { functionSchema, optionsObject } from '../../options/check-options.js';
import { nameSchema } from '../../options/schemas.js';

/** Tells the cache how to key, copy and store a class of the app. An entry of `cache.types`. */
export interface ValueType<Value extends object = never, Data = never> {
  /** The class. The entry also applies to its subclasses. */
  type: { readonly prototype: unknown; readonly name: string };
  /** The class's name in a store. Change it when the serialised form changes. Default: the name of the class. */
  name?: string;
  /** Returns data that differs whenever two instances differ. Default: the result of `serialize`. */
  toKey?: (value: Value) => unknown;
  /**
   * Returns all of an instance's state, as data. Omit it and `deserialize` for a class that is only used as an
   * argument.
   */
  serialize?: (value: Value) => unknown;
  /** Creates an instance from the result of `serialize`. */
  deserialize?: (data: Data) => object;
}

type Class = (abstract new () => object) & { readonly prototype: object };

const valueTypeSchema = optionsObject({
  type: z.custom<Class>(
    (type) =>
      typeof type === 'function' &&
      Object(type.prototype) === type.prototype &&
      type !== Object &&
      type !== Array,
    'expected a class',
  ),
  name: nameSchema.optional(),
  toKey: functionSchema<(value: object) => unknown>().optional(),
  serialize: functionSchema<(value: object) => unknown>().optional(),
  deserialize: functionSchema<(data: unknown) => object>().optional(),
})
  .refine(({ serialize, deserialize }) => !serialize === !deserialize, 'give both serialize and deserialize')
  .refine(
    ({ toKey, serialize }) => Boolean(toKey ?? serialize),
    'give toKey, or serialize and deserialize, or all three',
  );

/** Checks `cache.types`. */
export const valueTypesSchema = z
  .array(valueTypeSchema)
  .refine((list) => new Set(list.map(({ type }) => type)).size === list.length, 'a class is listed twice')
  .refine(
    (list) => new Set(list.map(({ type, name }) => name ?? type.name)).size === list.length,
    'two classes have one name, so a store would mix them. Give one of them a name option',
  )
  .default([]);

export type CheckedValueType = z.output<typeof valueTypeSchema>;
