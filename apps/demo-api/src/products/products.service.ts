import { Injectable } from '@nestjs/common';
import { Cache, currentContext } from 'nestjs-weft';
import type { Currency } from '../rates/currency.js';
import { RatesService } from '../rates/rates.service.js';
import { Timed } from '../timing/timed.aspect.js';
import { Catalog, type Product } from './catalog.js';
import { Delivery } from './delivery.js';
import { Pricing } from './pricing.js';
import { Warehouse } from './warehouse.js';

export interface Offer extends Product {
  customer: string | null;
  cents: number;
  local: { currency: Currency; cents: number };
  inStock: number;
  deliveryDays: number;
}

@Injectable()
export class ProductsService {
  constructor(
    private readonly catalog: Catalog,
    private readonly pricing: Pricing,
    private readonly delivery: Delivery,
    private readonly warehouse: Warehouse,
    private readonly rates: RatesService,
  ) {}

  // The key names no customer, and need not: the cache sees that an offer depends on its caller, and keeps it theirs.
  @Cache({ ttl: '10s', tags: ['rates'] })
  @Timed({ label: 'make an offer' })
  async offer(sku: string, currency: Currency): Promise<Offer> {
    const product = this.catalog.find(sku);
    const cents = this.pricing.cents(product);
    const [rate, inStock, deliveryDays] = await Promise.all([
      this.rates.rate(currency),
      this.warehouse.shelfCount(sku),
      this.delivery.days(),
    ]);
    const customer = currentContext().principal?.id ?? null;
    const local = { currency, cents: Math.round(cents * rate.perDollar) };
    return { ...product, customer, cents, local, inStock, deliveryDays };
  }
}
