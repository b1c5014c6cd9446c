import { Module } from '@nestjs/common';
import { lazyProvider } from 'nestjs-weft';
import { PaymentsModule } from '../payments/payments.module.js';
import { ProductsModule } from '../products/products.module.js';
import { OrdersController } from './orders.controller.js';
import { OrdersService } from './orders.service.js';
import { Receipts } from './receipts.js';

@Module({
  imports: [ProductsModule, PaymentsModule],
  controllers: [OrdersController],
  providers: [
    OrdersService,
    ...lazyProvider(Receipts, { useFactory: () => new Receipts(), idleAfter: '5m' }),
  ],
})
export class OrdersModule {}
