// A script without dependencies. piscina runs the same file.
export function price({ sku, count, unit }) {
  return { sku, total: count * unit, bulk: count > 10 };
}

export function fib(n) {
  return n < 2 ? n : fib(n - 1) + fib(n - 2);
}

/** Builds, sorts and groups records, and passes them through JSON. */
export function report(count) {
  const rows = Array.from({ length: count }, (_, i) => ({ id: i, name: `item-${(i * 7919) % 1000}` }));
  rows.sort((a, b) => (a.name < b.name ? -1 : a.name > b.name ? 1 : a.id - b.id));
  const groups = new Map();
  for (const { name } of JSON.parse(JSON.stringify(rows))) groups.set(name, (groups.get(name) ?? 0) + 1);
  return groups.size;
}

const cart = new Map();

export function add(sku) {
  cart.set(sku, (cart.get(sku) ?? 0) + 1);
  return cart.get(sku);
}
