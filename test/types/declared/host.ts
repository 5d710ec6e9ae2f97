// A script that declares its imports. That affects a whole program, so it is compiled apart from the others.
import { host } from 'wasm-actors/guest';
import type { Same } from '../same.js';

declare module 'wasm-actors/guest' {
  interface HostImports {
    shop: { price(sku: string): Promise<number> };
  }
}

const price = host.shop.price('pear');
true satisfies Same<typeof price, number>;
// @ts-expect-error The article is text.
host.shop.price(1);
// @ts-expect-error No such module is declared.
host.bank;
