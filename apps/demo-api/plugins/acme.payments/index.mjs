import { randomUUID } from 'node:crypto';

/** Runs in a worker thread. Save a change while the demo runs, and the next payment uses it. */
export class AcmeGateway {
  async charge(customer, cents) {
    return { provider: 'acme', reference: randomUUID(), customer, cents };
  }
}
