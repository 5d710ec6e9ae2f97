// A script, whose types the other programs take.
import { host } from 'wasm-actors/guest';

export default class Cart {
  items = new Map<string, number>();

  async add(sku: string, count = 1) {
    this.items.set(sku, this.held(sku) + count);
    return { items: this.items.size, price: await host.shop.price(sku) };
  }

  contents() {
    return this.items;
  }

  size() {
    return this.items.size;
  }

  private held(sku: string) {
    return this.items.get(sku) ?? 0;
  }
}
