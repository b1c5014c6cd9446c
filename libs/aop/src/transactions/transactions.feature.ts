import type { Abstract, InjectionToken, Type } from '@nestjs/common';
import { z } from 'zod';
import type { Feature } from '../options/feature.js';
import { isToken, suggest, WeavingError, type Providers } from '../toolkit/index.js';
import type { TransactionAdapter } from '../toolkit/transactions.js';
import { OwnSourceAdapter } from './adapters/own-source.js';
import { LIBRARIES } from './libraries.js';
import { MissingOptionWarning } from './missing-option-warning.js';
import { missingMethodsOf, type TransactionSource } from './transaction-source.js';

export interface TransactionsModuleOptions {
  /**
   * Lets the aspects see the app's database transactions: the library that opens them, or a `TransactionSource` as an
   * object or as a provider's token. `false` turns this off, and the warning about it too.
   * Default: none.
   */
  transactions?:
    | 'typeorm-transactional'
    | 'nestjs-cls'
    | 'mikro-orm'
    | TransactionSource
    | Type<TransactionSource>
    | Abstract<TransactionSource>
    | symbol
    | (string & {})
    | false;
}

type Given = TransactionSource | InjectionToken;

function adapterFor(given: Given, providers: Providers): TransactionAdapter {
  if (typeof given !== 'string') return new OwnSourceAdapter(given, providers);
  if (Object.hasOwn(LIBRARIES, given))
    return new LIBRARIES[given as keyof typeof LIBRARIES].Adapter(providers);
  if (providers.find(given) !== undefined) return new OwnSourceAdapter(given, providers);
  throw new WeavingError(
    `AopModule has transactions: '${given}', which is no library that it knows and no provider's token. ` +
      suggest(given, Object.keys(LIBRARIES)),
  );
}

const schema = z
  .custom<Given | false>(
    (given) => given === false || isToken(given) || missingMethodsOf(given).length === 0,
    "expected 'typeorm-transactional', 'nestjs-cls', 'mikro-orm', a provider's token, " +
      'or an object with isOpen(), onEnd() and runOutside()',
  )
  .transform((given) => given !== false && ((providers: Providers) => adapterFor(given, providers)));

export const transactionsFeature: Feature = {
  options: { transactions: schema.optional() },
  aspects: [],
  providers: [MissingOptionWarning],
  exports: {},
};
