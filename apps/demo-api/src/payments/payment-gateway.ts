export interface Payment {
  provider: string;
  reference: string;
  customer: string;
  cents: number;
}

/** What the shop injects. The `payments` experiment decides which class serves each customer. */
export abstract class PaymentGateway {
  abstract charge(customer: string, cents: number): Promise<Payment>;
}
