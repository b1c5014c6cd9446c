import { config } from './config.js';

export function welcome(url: string): string {
  const signIn = (user: string, role: string): string =>
    `"Authorization: Bearer $(curl -s ${url}/auth/token -d user=${user} -d role=${role})"`;
  // JSON ends in no line break, so the answers would run into each other.
  const curl = String.raw`curl -w '\n'`;
  return `
The shop is open at ${url}

  Swagger    ${url}/docs
  Dashboard  ${url}/auth/dashboard/operator
  Read-only  ${url}/auth/dashboard/viewer

Paste these into another terminal:

  # Sign in
  CUSTOMER=${signIn('customer-1', 'customer')}
  STRANGER=${signIn('customer-2', 'customer')}
  OPERATOR=${signIn('operator-1', 'operator')}
  # A flaky upstream, retried and then cached
  ${curl} ${url}/rates/EUR
  # A product, with its price and delivery time from experiments
  ${curl} ${url}/products/teapot -H "$CUSTOMER"
  # An order, paid through the payments experiment
  ${curl} ${url}/orders -H "$CUSTOMER" -d sku=teapot -d quantity=2
  # Its owner may read it, and another customer gets 403
  ${curl} ${url}/orders/1 -H "$CUSTOMER"
  ${curl} ${url}/orders/1 -H "$STRANGER"
  # Only an operator may refund it
  ${curl} -X POST ${url}/orders/1/refund -H "$OPERATOR"
  # The experiments, and the health of it all
  ${curl} ${url}/api/governance -H "$OPERATOR"
  ${curl} ${url}/health

Then run "${config.port === 3000 ? '' : `PORT=${new URL(url).port} `}npm run demo:traffic" and watch the dashboard,
or edit ${config.experimentsFile}
`;
}
