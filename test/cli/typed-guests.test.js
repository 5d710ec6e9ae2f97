import { expect, test } from 'vitest';
import { scratchFile } from '../scratch.js';
import { serveForTest } from '../service/support.js';
import { cli } from './command.js';

const CART = `export default class Cart {
  items = new Map<string, number>();
  add(sku: string, count = 1) {
    if (count < 0) throw new Error('No refunds');
    this.items.set(sku, (this.items.get(sku) ?? 0) + count);
    return { items: this.items };
  }
  echo(...values: unknown[]) { return values; }
}`;

const printed = (stdout) => ({ code: 0, stdout: `${stdout}\n`, stderr: '' });
const failed = (code, text) => ({ code, stdout: '', stderr: expect.stringContaining(text) });

test('a script is installed, and called with JSON and bare words', async () => {
  const { url } = await serveForTest();
  const call = (...words) => cli('call', '--url', url, 'cart', ...words);
  expect(await cli('install', 'cart', scratchFile('cart.ts', CART), '--url', url)).toEqual(
    printed('Installed "cart"'),
  );
  expect(
    await Promise.all([
      call('add', 'pear', '2'),
      call('add', 'pear', '-1'),
      call('echo', '--json', '-1.5', '"5"', '007', 'nan', '', '{"a":[null]}', '--', '--json', '--'),
      call('echo', '12345678901234567890'),
    ]),
  ).toEqual([
    printed("{ items: Map(1) { 'pear' => 2 } }"),
    failed(1, 'No refunds\n    at add (cart.ts:4'),
    printed('{"results":[[-1.5,"5","007","nan","",{"a":[null]},"--json","--"]]}'),
    failed(2, 'too large for a number'),
  ]);
});

test('run, inspect and types take a script', async () => {
  const file = scratchFile('cart.ts', CART);
  const add = () => cli('run', file, '--invoke', 'add', 'pear', '--state', `${file}.state`, '--json');
  const [, inspected, types] = await Promise.all([add(), cli('inspect', file), cli('types', file)]);
  expect(await add()).toEqual(printed('{"results":[{"items":[["pear",2]]}]}'));
  expect(inspected.stdout.split('\n\n')[1]).toBe(
    'functions (2)\n  add(sku?: unknown, count?: unknown): unknown\n  echo(...values: unknown[]): unknown\n',
  );
  expect(types.stdout).toContain('  add(sku?: unknown, count?: unknown): Promise<unknown>;');
});

test('a plug-in gets its built-in unasked and each word as it is, and its output is printed as text', async () => {
  const { url } = await serveForTest();
  const plugin = 'fixtures/extism.wasm';
  const [, bare] = await Promise.all([
    cli('install', 'a', plugin, '--config', 'greeting=Hi', '--url', url),
    cli('install', 'bare', plugin, '--builtins', 'none', '--url', url),
  ]);
  expect(bare).toEqual(failed(1, 'Nothing answers the import'));
  expect(
    await Promise.all([
      cli('call', 'a', 'setting', 'greeting', '--url', url),
      cli('run', plugin, '--invoke', 'echo', '{ "a": 1.0 }'),
    ]),
  ).toEqual([printed('Hi'), printed('{ "a": 1.0 }')]);
});
