import type { Payment } from '../payments/payment-gateway.js';

export interface Order {
  id: number;
  owner: string;
  sku: string;
  quantity: number;
  cents: number;
  payment: Payment;
  status: 'paid' | 'refunded';
}
