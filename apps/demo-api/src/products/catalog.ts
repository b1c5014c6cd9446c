import { Injectable, NotFoundException } from '@nestjs/common';
import { Experiment } from 'nestjs-weft/experiments';

export interface Product {
  sku: string;
  name: string;
  listCents: number;
}

const PRODUCTS: readonly Product[] = [
  { sku: 'teapot', name: 'Cast-iron teapot', listCents: 4000 },
  { sku: 'cups', name: 'Two stoneware cups', listCents: 2400 },
  { sku: 'sencha', name: 'Green tea, 250 g', listCents: 1800 },
  { sku: 'assam', name: 'Black tea, 250 g', listCents: 1500 },
];

@Injectable()
export class Catalog {
  find(sku: string): Product {
    const product = PRODUCTS.find((each) => each.sku === sku);
    if (product === undefined)
      throw new NotFoundException('There is no such product. GET /products lists them.');
    return product;
  }

  /** Shadowed: callers always get this answer, and the dashboard shows where the trial's differs. */
  @Experiment('search', { trials: { anyCase: 'searchInAnyCase' } })
  async search(text: string): Promise<Product[]> {
    return PRODUCTS.filter(({ name }) => name.includes(text));
  }

  async searchInAnyCase(text: string): Promise<Product[]> {
    return PRODUCTS.filter(({ name }) => name.toLowerCase().includes(text.toLowerCase()));
  }
}
