import { Module } from '@nestjs/common';
import { AppController } from './app.controller.js';
import { AspectsModule } from './aspects.module.js';
import { AuthModule } from './auth/auth.module.js';
import { ShopExperimentsModule } from './experiments/shop-experiments.module.js';
import { HealthModule } from './health/health.module.js';
import { OrdersModule } from './orders/orders.module.js';
import { ProductsModule } from './products/products.module.js';
import { RatesModule } from './rates/rates.module.js';
import { TimingModule } from './timing/timing.module.js';

@Module({
  imports: [
    AspectsModule,
    ShopExperimentsModule,
    AuthModule,
    RatesModule,
    ProductsModule,
    OrdersModule,
    TimingModule,
    HealthModule,
  ],
  controllers: [AppController],
})
export class AppModule {}
