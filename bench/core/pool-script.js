// Both a script actor and a piscina worker run this file.
export function total({ sku, count, price }) {
  return { sku, total: count * price };
}
