import { Injectable } from '@nestjs/common';
import { Experiment } from 'nestjs-weft/experiments';
import type { Product } from './catalog.js';

@Injectable()
export class Pricing {
  /** The control. Who gets the trial is in experiments.yaml. */
  @Experiment('pricing', { trials: { discount: 'discountedCents' } })
  cents(product: Product): number {
    return product.listCents;
  }

  discountedCents(product: Product): number {
    return Math.round(product.listCents * 0.9);
  }
}
