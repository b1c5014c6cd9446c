import { config } from './config.js';

export function welcome(url: string): string {
  return `
The shop is open at ${url}

  Swagger    ${url}/docs
  Dashboard  ${url}/auth/dashboard/operator
  Read-only  ${url}/auth/dashboard/viewer

Paste these into another terminal:

  CUSTOMER="Authorization: Bearer $(curl -s ${url}/auth/token -d user=customer-1 -d role=customer)"
  VIEWER="Authorization: Bearer $(curl -s ${url}/auth/token -d user=viewer-1 -d role=viewer)"
  OPERATOR="Authorization: Bearer $(curl -s ${url}/auth/token -d user=operator-1 -d role=operator)"

A flaky upstream, retried and then cached:
  curl ${url}/rates/EUR
A product, with its price and delivery time from experiments:
  curl ${url}/products/teapot -H "$CUSTOMER"
An order, paid through the payments experiment:
  curl ${url}/orders -H "$CUSTOMER" -d sku=teapot -d quantity=2
Its owner may read it, and a viewer gets 403:
  curl ${url}/orders/1 -H "$CUSTOMER"
  curl ${url}/orders/1 -H "$VIEWER"
Only an operator may refund it:
  curl -X POST ${url}/orders/1/refund -H "$OPERATOR"
The experiments, and the health of it all:
  curl ${url}/api/governance -H "$VIEWER"
  curl ${url}/health

Then run "npm run demo:traffic" and watch the dashboard, or edit ${config.experimentsFile}
`;
}
