import type { Order } from './order.js';

/** Stands in for something heavy and seldom needed, such as a PDF renderer. */
export class Receipts {
  private readonly money = new Intl.NumberFormat('en-US', { style: 'currency', currency: 'USD' });

  print({ id, quantity, sku, cents, payment, status }: Order): string {
    return `Order ${id}: ${quantity} x ${sku}, ${this.money.format(cents / 100)}, ${status} by ${payment.provider}\n`;
  }
}
