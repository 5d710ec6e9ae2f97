// A script that bundles zod. piscina runs the same file.
import { z } from 'zod';

const Line = z.object({ sku: z.string(), count: z.number().int(), unit: z.number() });

export function price(line) {
  const { sku, count, unit } = Line.parse(line);
  return { sku, total: count * unit, bulk: count > 10 };
}

const cart = new Map();

export function add(sku) {
  cart.set(Line.shape.sku.parse(sku), (cart.get(sku) ?? 0) + 1);
  return cart.get(sku);
}
