// Programs that call guests with JavaScript values. They are compiled, and never run.
import {
  type Actor,
  type Exports,
  type ExportsOf,
  type ImportHandler,
  type Pool,
  pool,
  start,
  supervise,
} from 'wasm-actors';
import { connect, serve } from 'wasm-actors/service';
import { open } from 'wasm-actors/system';
import type Cart from './cart.js';
import type { Same } from './same.js';

type Added = { items: number; price: unknown };
type CartExports = {
  add: (sku: string, count?: number) => Promise<Added>;
  contents: () => Promise<Map<string, number>>;
  size: () => Promise<number>;
};
true satisfies Same<ExportsOf<Cart>, CartExports>;
true satisfies Same<ExportsOf<typeof Cart>, CartExports>;
true satisfies Same<ExportsOf<typeof import('./cart.js')>, CartExports>;

type Greeter = { greet(name: string): string; version: number };
type GreeterExports = { greet: (name: string) => Promise<string> };
true satisfies Same<ExportsOf<Greeter>, GreeterExports>;
true satisfies Same<ExportsOf<{ default: Greeter; helper(): void }>, GreeterExports>;

export async function plainActor() {
  const cart = await start<ExportsOf<Cart>>('cart.ts', {
    imports: { shop: { price: async (_sku: string) => 9.5 } },
  });
  const added = await cart.exports.add('pear', 2);
  true satisfies Same<typeof added, Added>;
  // @ts-expect-error The count is a number.
  await cart.exports.add('pear', '2');
  // @ts-expect-error A field is no function.
  cart.exports.items;
  // @ts-expect-error A private method is left out.
  cart.exports.held;

  const called = await cart.call('add', ['pear'], { state: 1, timeoutMs: 100 });
  true satisfies Same<typeof called.results, Added[]>;
  true satisfies Same<typeof called.state, number>;
  const { results } = await cart.call('contents');
  true satisfies Same<typeof results, Map<string, number>[]>;
  // @ts-expect-error The count is a number.
  await cart.call('add', ['pear', '2']);
  // @ts-expect-error There is no such function.
  await cart.call('remove', ['pear']);
}

export async function handlers() {
  const cart = await start<ExportsOf<Cart>, string[], unknown>('cart.ts', {
    state: [],
    async onImport(asked, { args, actor }) {
      true satisfies Same<typeof args, unknown[]>;
      await actor.call('add', ['gift']);
      return { results: [{ price: 9.5 }], state: [...asked, String(args[0])] };
    },
  });
  await cart.call('add', ['pear'], { onImport: () => ({ results: [new Date()] }) });

  const untyped = await start<Exports<unknown>, unknown, unknown>({
    script: 'export const anything = () => 1',
  });
  await untyped.exports.anything?.(new Set([1n]));
  const { results } = await untyped.call('anything', ['text', { nested: [null] }]);
  true satisfies Same<typeof results, unknown[]>;

  const texts: ImportHandler<undefined, unknown, string> = (_, { args }) => ({ results: [args.join()] });
  await start<Exports<string>, undefined, string>('words.js', { onImport: texts });
  // @ts-expect-error The values of this actor are text.
  await start<Exports<string>, undefined, string>('words.js', { onImport: () => ({ results: [1] }) });
  // @ts-expect-error Values are numbers unless the third type argument says otherwise.
  await start('math.wat', { onImport: () => ({ results: ['text'] }) });
}

export async function supervised() {
  const tree = await supervise<unknown, unknown>({
    children: [{ id: 'cart', source: 'cart.ts', onImport: () => ({ results: ['text'] }) }],
  });
  const added = await tree.child<Actor<ExportsOf<Cart>>>('cart').exports.add('pear');
  true satisfies Same<typeof added, Added>;
  await tree.child<Actor<Exports<unknown>, unknown, unknown>>('cart').call('add', ['pear']);
  const other = await tree.add<unknown, unknown>({ id: 'other', source: 'cart.ts' });
  await other.call('add', ['pear']);
  // @ts-expect-error A child is an actor or a tree.
  tree.child<ExportsOf<Cart>>('cart');
}

export async function named() {
  const system = await open<undefined, unknown>({
    store: 'data',
    onImport: (_, { key }) => ({ results: [{ key }] }),
  });
  const cart = await system.spawn<ExportsOf<Cart>>('cart', 'cart.ts');
  const { results } = await cart.call('add', ['pear', 2], { key: 'order-1' });
  true satisfies Same<typeof results, Added[]>;
  // @ts-expect-error The article is text.
  await cart.call('add', [true], { key: 'order-1' });
  await system.actor<Exports<unknown>, unknown, unknown>('cart').call('add', ['pear']);

  const service = await serve<undefined, string>({ store: 'data', onImport: () => ({ results: ['text'] }) });
  const remote = connect(service.url).actor<ExportsOf<Cart>>('cart');
  const contents = await remote.exports.contents();
  true satisfies Same<typeof contents, Map<string, number>>;
  await remote.call('add', ['pear'], { key: 'order-2' });
}

export async function pools() {
  await using carts = await pool<ExportsOf<Cart>>('cart.ts', {
    size: 4,
    fresh: true,
    limits: { timeoutMs: 100 },
  });
  carts satisfies Pool<ExportsOf<Cart>>;
  const added = await carts.exports.add('pear');
  true satisfies Same<typeof added, Added>;
  const { results } = await carts.call('add', ['pear'], { signal: AbortSignal.timeout(100) });
  true satisfies Same<typeof results, Added[]>;

  await using plugins = await pool('plugin.wasm');
  const text = await plugins.ccall('shout', 'utf8', ['utf8'], ['hello'], { free: true });
  true satisfies Same<typeof text, string>;
  // @ts-expect-error A pool has no one memory.
  plugins.memory;
  // @ts-expect-error The size is a number.
  await pool('plugin.wasm', { size: 'four' });
}

export async function listOfNumbers() {
  const primes = await start<ExportsOf<{ below(limit: number): number[] }>>('primes.ts');
  const { results } = await primes.call('below', [10]);
  true satisfies Same<typeof results, number[][]>;
  const list = await primes.exports.below(10);
  true satisfies Same<typeof list, number[]>;
}
