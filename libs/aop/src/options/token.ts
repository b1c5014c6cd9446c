import type { InjectionToken } from '@nestjs/common';
import { z } from 'zod';

export function isToken(value: unknown): value is InjectionToken {
  return ['function', 'string', 'symbol'].includes(typeof value);
}

export const tokenSchema = z.custom<InjectionToken>(
  isToken,
  "expected a provider's class or token. If it is one, look for an import cycle",
);
