// A shopping cart as an actor. Its fields are its state, and a `throw` rolls a durable cart back.
export default class Cart {
  items = new Map<string, number>();

  add(sku: string, count = 1) {
    this.items.set(sku, (this.items.get(sku) ?? 0) + count);
    if (count < 1) throw new RangeError(`Cannot add ${count} of ${sku}`);
    return this.show();
  }

  show() {
    return Object.fromEntries(this.items);
  }
}
