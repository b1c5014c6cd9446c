import { Controller, Delete, Get, HttpCode, Param, Put } from '@nestjs/common';
import { Bank } from './bank.js';
import { currencySchema, type Currency } from './currency.js';
import { RatesService, type Rate } from './rates.service.js';

@Controller('rates')
export class RatesController {
  constructor(
    private readonly rates: RatesService,
    private readonly bank: Bank,
  ) {}

  @Get(':currency')
  rate(@Param('currency', { schema: currencySchema }) currency: Currency): Promise<Rate> {
    return this.rates.rate(currency);
  }

  @Delete('cache')
  @HttpCode(204)
  forget(): Promise<void> {
    return this.rates.forget();
  }

  @Put('outage')
  @HttpCode(204)
  startOutage(): void {
    this.bank.setDown(true);
  }

  @Delete('outage')
  @HttpCode(204)
  endOutage(): void {
    this.bank.setDown(false);
  }
}
