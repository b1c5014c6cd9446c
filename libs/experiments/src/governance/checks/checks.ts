import { Logger, type InjectionToken, type Type } from '@nestjs/common';
import { functionSchema, withinDeadline } from 'nestjs-weft/toolkit';
import { z } from 'zod';

/** What gates and policies have in common. */
export interface CheckOptions {
  /** Shown in responses and in the audit log. Default: its provider's name, or its type. */
  name?: string;
  /** The experiments that it applies to. Default: all. */
  only?: readonly string[];
}

/** A gate or a policy of your own: either a provider with an `evaluate` method, or that function. */
export interface CustomCheck<Provider extends { evaluate: unknown }> {
  type: 'custom';
  /** A provider's token. A class that no module provides is constructed, with its dependencies. */
  provider?: Type<Provider> | InjectionToken;
  /** Instead of a provider. */
  evaluate?: Provider['evaluate'];
}

export const namesSchema = z
  .array(z.string('expected a name').min(1, 'expected a name'), 'expected a list of names')
  .min(1, 'expected at least one name');
export const checkShape = { name: z.string().min(1).optional(), only: namesSchema.optional() };

export function customShape<Evaluate>(): {
  type: z.ZodLiteral<'custom'>;
  provider: z.ZodOptional<z.ZodType<InjectionToken>>;
  evaluate: z.ZodOptional<z.ZodType<Evaluate>>;
} {
  const isToken = (value: unknown): boolean => ['function', 'string', 'symbol'].includes(typeof value);
  return {
    type: z.literal('custom'),
    provider: z.custom<InjectionToken>(isToken, "expected a class, or a provider's token").optional(),
    evaluate: functionSchema<Evaluate>().optional(),
  };
}

export const ONE_SOURCE = "expected either 'provider' or 'evaluate'";

export function hasOneSource({ provider, evaluate }: { provider?: unknown; evaluate?: unknown }): boolean {
  return (provider === undefined) !== (evaluate === undefined);
}

export function appliesTo({ only }: CheckOptions, experiment: string): boolean {
  return only === undefined || only.includes(experiment);
}

export function nameOf(check: CheckOptions & { type: string; provider?: InjectionToken }): string {
  const { name, provider, type } = check;
  return name ?? ((typeof provider === 'function' ? provider.name : provider?.toString()) || type);
}

const LONGEST_REASON = 1000;
const logger = new Logger('Governance');

export const answerReasonSchema = z
  .string()
  .transform((reason) => reason.slice(0, LONGEST_REASON))
  .default('');

export const FAILED = "It failed, or gave no answer in time. The app's log has the error.";

/** Gives `undefined` if the check throws, takes too long or answers nonsense. The caller must then block. */
export async function ask<Answer>(
  subject: string,
  timeout: number,
  answerSchema: z.ZodType<Answer>,
  check: () => unknown,
): Promise<Answer | undefined> {
  try {
    const answer = answerSchema.safeParse(await withinDeadline(check(), timeout, { keepsAlive: false }));
    if (answer.success) return answer.data;
    throw new Error(`Its answer is wrong: ${z.prettifyError(answer.error)}`);
  } catch (error) {
    logger.error(`${subject} failed, so it blocks.`, (error as Error | undefined)?.stack ?? error);
    return undefined;
  }
}
