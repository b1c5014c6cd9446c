import type { Type } from '@nestjs/common';
import { NoPointcuts } from './pointcuts.js';

const LAYER = Symbol.for('nestjs-weft:layer');

/** Marks a class whose instances are parts of a decorated provider. Only the proxy in front of them counts as one. */
export function markAsLayer(type: Type): void {
  NoPointcuts()(type);
  Reflect.defineMetadata(LAYER, true, type);
}

/** Whether a class is one layer of a `decorateProvider`, and not a provider itself. */
export function isDecoratorLayer(type: object): boolean {
  return Reflect.hasOwnMetadata(LAYER, type);
}
