import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import type { Payment, PaymentGateway } from './payment-gateway.js';

@Injectable()
export class WalletGateway implements PaymentGateway {
  async charge(customer: string, cents: number): Promise<Payment> {
    await sleep(10);
    return { provider: 'wallet', reference: randomUUID(), customer, cents };
  }
}
