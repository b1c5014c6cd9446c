import { z } from 'zod';

export const currencySchema = z.enum(['USD', 'EUR', 'GBP', 'CHF']);
export type Currency = z.output<typeof currencySchema>;

/** What a dollar usually buys. */
export const BOOK_RATES: Record<Currency, number> = { USD: 1, EUR: 0.92, GBP: 0.79, CHF: 0.88 };
