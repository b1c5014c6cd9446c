import { Module } from '@nestjs/common';
import { provideExperiment } from 'nestjs-weft/experiments';
import { CardGateway } from './card.gateway.js';
import { PaymentGateway } from './payment-gateway.js';
import { WalletGateway } from './wallet.gateway.js';

@Module({
  // experiments.yaml adds a further trial, from the plugin.
  providers: provideExperiment(PaymentGateway, {
    name: 'payments',
    control: CardGateway,
    trials: { wallet: WalletGateway },
    methods: ['charge'],
  }),
  exports: [PaymentGateway],
})
export class PaymentsModule {}
