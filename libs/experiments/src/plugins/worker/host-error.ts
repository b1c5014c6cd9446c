import * as nest from '@nestjs/common';
import { unpackError, type PackedError } from './error-transfer.js';

function httpError(name: string, status: number): Error {
  const known: unknown = Reflect.get(nest, name);
  const isException = typeof known === 'function' && known.prototype instanceof nest.HttpException;
  const error = new nest.HttpException('', status);
  return isException ? (Object.setPrototypeOf(error, known.prototype as object) as Error) : error;
}

/** A worker's error as the host would have thrown it: Nest's exceptions keep their class, and so their status. */
export function hostError(packed: PackedError): unknown {
  return unpackError(packed, httpError);
}
