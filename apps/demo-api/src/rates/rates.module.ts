import { Module } from '@nestjs/common';
import { Bank } from './bank.js';
import { RatesController } from './rates.controller.js';
import { RatesService } from './rates.service.js';

@Module({ controllers: [RatesController], providers: [Bank, RatesService], exports: [RatesService] })
export class RatesModule {}
