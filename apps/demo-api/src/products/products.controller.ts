import { Controller, Get, Param, Query } from '@nestjs/common';
import { z } from 'zod';
import { currencySchema } from '../rates/currency.js';
import { Catalog, type Product } from './catalog.js';
import { ProductsService, type Offer } from './products.service.js';

const searchSchema = z.object({ search: z.string().max(100).default('') });
const offerSchema = z.object({ currency: currencySchema.default('USD') });

@Controller('products')
export class ProductsController {
  constructor(
    private readonly catalog: Catalog,
    private readonly products: ProductsService,
  ) {}

  @Get()
  list(@Query({ schema: searchSchema }) { search }: z.output<typeof searchSchema>): Promise<Product[]> {
    return this.catalog.search(search);
  }

  @Get(':sku')
  offer(
    @Param('sku') sku: string,
    @Query({ schema: offerSchema }) { currency }: z.output<typeof offerSchema>,
  ): Promise<Offer> {
    return this.products.offer(sku, currency);
  }
}
