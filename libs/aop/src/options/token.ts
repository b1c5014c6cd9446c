import type { InjectionToken } from '@nestjs/common';
import { z } from 'zod';

/** Whether a value can be a provider's token: a class, a string or a symbol. */
export function isToken(value: unknown): value is InjectionToken {
  return ['function', 'string', 'symbol'].includes(typeof value);
}

/** Checks an option that is a provider's token. */
export const tokenSchema = z.custom<InjectionToken>(
  isToken,
  "expected a provider's class or token. If it is one, look for an import cycle",
);

/** A token's name in messages and pointcuts. */
export function tokenName(token: unknown): string {
  if (typeof token === 'function') return token.name;
  return typeof token === 'symbol' ? (token.description ?? 'Symbol') : String(token);
}
