export const STORE = new URL('../../../fixtures/components/store.wasm', import.meta.url);

/** Imports for store.wasm, which note each call in `calls`. */
export function storeImports(module = 'demo:shop/host') {
  const calls = [];
  const noting =
    (name, answer) =>
    (...args) => {
      calls.push([name, ...args]);
      return answer(...args);
    };
  const host = {
    unitPrice: noting('unitPrice', async (sku) => sku.length),
    Ledger: noting('Ledger', (name) => ({ name, id: 7n })),
    'Ledger.append': noting('append', (_, amount) => amount + 1),
    'Ledger.$drop': noting('$drop', () => {}),
  };
  return { calls, imports: { [module]: host } };
}
