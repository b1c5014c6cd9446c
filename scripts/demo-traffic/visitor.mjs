const SKUS = ['teapot', 'cups', 'sencha', 'assam'];
// The shadowed search ignores letter case, so it disagrees with its control on the last two.
const SEARCHES = ['tea', 'cups', 'Green', 'Black', 'green', 'TEA'];

const pick = (items) => items[Math.floor(Math.random() * items.length)];

/** One customer, who knows nothing of experiments: they see a price, and a lower one tempts them more. */
export async function visit(shop, user) {
  const token = await shop.signIn(user);
  if (Math.random() < 0.1) await shop.get(`/products?search=${pick(SEARCHES)}`, token);
  const { sku, cents, listCents } = await shop.get(`/products/${pick(SKUS)}`, token);
  const buys = Math.random() < (cents < listCents ? 0.34 : 0.2);
  if (buys) await shop.post('/orders', token, { sku });
  return buys;
}
