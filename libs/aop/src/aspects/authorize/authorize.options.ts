import type { InjectionToken } from '@nestjs/common';
import type { Observable } from 'rxjs';
import { z } from 'zod';
import {
  functionSchema,
  optionsObject,
  tokenSchema,
  type ArgumentsOf,
  type Principal,
  type ResultOf,
} from '../../toolkit/index.js';

/** Only `true` passes. A rule may return a promise only if the method returns a promise or a stream. */
export type RuleResult = boolean | undefined | PromiseLike<boolean | undefined>;

/** A provider that decides who may call a method. */
export interface AuthorizePolicy<Args extends unknown[] = never[]> {
  /** Gets the method's arguments. Only `true` passes. */
  authorize(principal: Principal, ...args: Args): RuleResult;
}

type ItemOf<Result> =
  Result extends ReadonlyMap<unknown, infer Item>
    ? Item
    : Result extends string
      ? Result
      : Result extends Iterable<infer Item> | AsyncIterable<infer Item> | Observable<infer Item>
        ? Item
        : NonNullable<Result>;

/** The rules of `@Authorize`. All given rules must pass. Without rules, any signed-in user passes. */
export interface AuthorizeOptions<Member = unknown> {
  /** The user must have one of these. A number, such as an enum value, also matches the same number as a string. */
  roles?: ReadonlyArray<string | number>;
  /** The user must have all of these. */
  permissions?: ReadonlyArray<string | number>;
  /** Decides from the arguments, before the method runs. */
  when?: (principal: Principal, ...args: ArgumentsOf<Member>) => RuleResult;
  /** The token of a singleton {@link AuthorizePolicy}, asked before the method runs. */
  policy?: InjectionToken<AuthorizePolicy>;
  /** Decides from the result, or from each item of a stream, after the method has run. */
  result?: (principal: Principal, value: ResultOf<Member>) => RuleResult;
  /** Filters the result, an array, a Set, a Map or a stream: only the items that pass are kept. */
  filter?: (principal: Principal, item: ItemOf<ResultOf<Member>>) => RuleResult;
}

export type Rule = (principal: Principal, ...values: unknown[]) => unknown;

const namesSchema = z
  .array(z.union([z.string().min(1), z.number()], { error: 'expected a name or a number' }))
  .min(1, 'expected at least one name');

// A rule that is written but `undefined`, as after an import cycle, must not pass as no rule.
export const authorizeOptionsSchema = z.lazy(() =>
  optionsObject({
    roles: namesSchema.exactOptional(),
    permissions: namesSchema.exactOptional(),
    when: functionSchema<Rule>().exactOptional(),
    policy: tokenSchema.exactOptional(),
    result: functionSchema<Rule>().exactOptional(),
    filter: functionSchema<Rule>().exactOptional(),
  }),
);

export type CheckedAuthorizeOptions = z.output<typeof authorizeOptionsSchema>;
