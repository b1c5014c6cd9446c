import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { Bulkhead } from 'nestjs-weft';
import type { Payment, PaymentGateway } from './payment-gateway.js';

@Injectable()
export class CardGateway implements PaymentGateway {
  @Bulkhead({ concurrency: 10, queue: 100 })
  async charge(customer: string, cents: number): Promise<Payment> {
    await sleep(25);
    return { provider: 'card', reference: randomUUID(), customer, cents };
  }
}
