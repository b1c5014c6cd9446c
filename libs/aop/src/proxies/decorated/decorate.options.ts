import { Scope, type FactoryProvider, type InjectionToken, type Type } from '@nestjs/common';
import { z } from 'zod';
import { functionSchema, optionsObject } from '../../options/check-options.js';
import { tokenSchema } from '../../options/token.js';
import { injectSchema, methodsSchema, type ProxyMethods } from '../proxy.options.js';

/** A decorator class that applies only under a condition. */
export interface ConditionalDecorator<Service> {
  /** The decorator class. */
  useClass: Type<Partial<Service>>;
  /** Evaluated once, not for each call. Without `inject`, a class that it excludes is never constructed. */
  when?: boolean | ((...dependencies: never[]) => boolean | Promise<boolean>);
  /** The providers to pass to `when`. */
  inject?: FactoryProvider['inject'];
}

/** The options of `decorateProvider`: an ordinary Nest provider definition, and the classes that wrap it. */
export type DecorateProviderOptions<Service> = (
  | { useClass: Type<Service> }
  | {
      useFactory: (...dependencies: never[]) => Service | Promise<Service>;
      inject?: FactoryProvider['inject'];
    }
  | { useValue: Service }
  | { useExisting: InjectionToken }
) & {
  /** The decorator classes, outermost first. If one lacks a method, the call goes to the next. */
  with: ReadonlyArray<Type<Partial<Service>> | ConditionalDecorator<Service>>;
  /** The injection scope. Default: that of the decorated class. */
  scope?: Scope;
  /** Whether the provider is durable. Default: as on the decorated class. */
  durable?: boolean;
  /** The methods that cannot be found at run time on the token or the decorated object. */
  methods?: ProxyMethods<Service>;
};

type Condition = (...dependencies: unknown[]) => unknown;

const SOURCES = ['useClass', 'useFactory', 'useValue', 'useExisting'] as const;

const classSchema = z.custom<Type<object>>(
  (value) => typeof value === 'function' && value.prototype !== undefined,
  'expected a class. If it is one, look for an import cycle',
);

const entrySchema = z.lazy(() =>
  z.preprocess(
    (entry) => (typeof entry === 'object' ? entry : { useClass: entry }),
    optionsObject({
      useClass: classSchema,
      when: z
        .union([z.boolean(), functionSchema<Condition>()], 'expected a boolean or a function')
        .exactOptional(),
      inject: injectSchema.optional(),
    }).refine(
      ({ when, inject }) => inject === undefined || typeof when === 'function',
      'inject needs a function as when',
    ),
  ),
);

export const decorateOptionsSchema = z.lazy(() =>
  optionsObject({
    useClass: classSchema.optional(),
    useFactory: functionSchema<(...dependencies: unknown[]) => unknown>().optional(),
    useValue: z
      .custom<object>((value) => typeof value === 'object' && value !== null, 'expected an object')
      .optional(),
    useExisting: tokenSchema.optional(),
    inject: injectSchema.optional(),
    with: z.array(entrySchema),
    scope: z.enum(Scope).optional(),
    durable: z.boolean().optional(),
    methods: methodsSchema,
  })
    .refine(
      (options) => SOURCES.filter((source) => options[source] !== undefined).length === 1,
      `expected exactly one of ${SOURCES.join(', ')}`,
    )
    .refine(
      ({ inject, useFactory }) => inject === undefined || useFactory !== undefined,
      'inject needs useFactory',
    ),
);

export type CheckedDecorateOptions = z.output<typeof decorateOptionsSchema>;
export type CheckedDecorator = z.output<typeof entrySchema>;
