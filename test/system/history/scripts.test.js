import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { compile } from 'wasm-actors';
import { lacksNats } from '../../nats-server.js';
import { failsWith } from '../../support.js';
import { withServer } from '../cluster/support.js';
import { ACCOUNT, openForTest, restartable } from '../support.js';

test("a script's fields are read at any point, without a handler or a trace", async () => {
  const script = `import { host } from 'wasm-actors/guest';
    class Line { constructor(price) { this.price = price; } }
    export default class Cart {
      #secret = 1;
      lines = new Map();
      onChange = () => {};
      add(sku) { this.lines.set(sku, new Line(host.shop.price(sku))); }
    }`;
  const price = vi.fn((sku) => sku.length);
  const system = await openForTest({ imports: { shop: { price } }, snapshotEvery: 2 });
  const cart = await system.spawn('cart', { script });
  for (const sku of ['pear', 'fig', 'melon']) await cart.exports.add(sku);
  expect(await cart.fields({ at: 1 })).toEqual({ lines: new Map([['pear', { price: 4 }]]) });
  expect((await cart.fields()).lines.size).toBe(3);
  expect(price).toHaveBeenCalledTimes(3);
  expect(await cart.history()).toHaveLength(3);
  await failsWith('unsupported_feature', (await system.spawn('core', ACCOUNT)).fields());
  await failsWith(
    'unsupported_feature',
    (await system.spawn('bare', { script: 'export function f() {}' })).fields(),
  );
});

test("reading the history of a kind's actor creates nothing, and its fork follows no deploy", async () => {
  const system = await openForTest();
  await system.deploy('list', listOf(1));
  const actor = system.actor('list:a');
  for (const ask of [() => actor.history(), () => actor.fields(), () => actor.revert(0)])
    await failsWith('not_found', ask());
  await actor.exports.push(1);
  const fork = await system.fork('list:a', 'list:b');
  await system.deploy('list', listOf(2));
  expect([await actor.exports.push(1), await fork.exports.push(1)]).toEqual([
    [1, 2],
    [1, 1],
  ]);
  expect((await actor.history()).map(({ name }) => name)).toEqual(['push', 'upgrade', 'push']);
});

/** A script that keeps each number that it is given, multiplied by `factor`. */
const listOf = (factor) => ({
  script: `export default class { items = []; push(n) { this.items.push(n * ${factor}); return this.items; } }`,
});

const STEP = fc.oneof(
  { weight: 4, arbitrary: fc.tuple(fc.constant('push'), fc.nat(9)) },
  { weight: 2, arbitrary: fc.tuple(fc.constant('upgrade'), fc.constantFrom(1, 10, 100)) },
  { weight: 2, arbitrary: fc.tuple(fc.constant('revert'), fc.nat(3)) },
  fc.tuple(fc.constant('move')),
);

/** Checks that a fork at each point has the data and the code of that point. */
async function checkAcrossUpgrades(first, move) {
  const modules = new Map();
  for (const factor of [1, 10, 100]) modules.set(factor, await compile(listOf(factor)));
  let system = first;
  const property = fc.asyncProperty(fc.array(STEP, { minLength: 18, maxLength: 18 }), async (steps) => {
    await system.spawn('a', modules.get(1));
    const points = [{ items: [], factor: 1, upgrades: 0 }];
    for (const [name, n] of steps) {
      const [actor, now] = [system.actor('a'), points.at(-1)];
      const seq = Math.max(0, points.length - 1 - n);
      if (name === 'move') system = await move();
      else if (name === 'push') {
        await actor.exports.push(n);
        points.push({ ...now, items: [...now.items, n * now.factor] });
      } else if (name === 'upgrade') {
        await system.upgrade('a', modules.get(n));
        points.push({ ...now, factor: n, upgrades: now.upgrades + 1 });
      } else if (points[seq].upgrades < now.upgrades)
        await failsWith('unsupported_feature', actor.revert(seq));
      else {
        await actor.revert(seq);
        points.push(points[seq]);
      }
    }
    system = await move();
    for (const [at, { items, factor }] of points.entries()) {
      expect(await (await system.fork('a', 'b', { at })).exports.push(1)).toEqual([...items, factor]);
      await system.remove('b');
    }
    await system.remove('a');
  });
  await fc.assert(property, { seed: 17, numRuns: 1, endOnFailure: true });
}

test.each([{ snapshotEvery: 2 }, { abrupt: true }])(
  'a fork has the data and the code of its point, across upgrades, with %o',
  async (options) => {
    const handle = await restartable(options);
    await checkAcrossUpgrades(handle.system, () => handle.reopen());
  },
);

describe.skipIf(lacksNats)('on NATS (needs nats-server)', () => {
  const cluster = withServer();

  test('a fork has the data and the code of its point, across upgrades', async () => {
    const nodes = await cluster(2, { snapshotEvery: 3 });
    let moves = 0;
    await checkAcrossUpgrades(nodes[0], async () => {
      await nodes[0].migrate('a', nodes[++moves % 2].nodeId);
      return nodes[0];
    });
  });
});

test('a scheduled call is listed once, and a fork may not call whom its source may', async () => {
  const script = `import { schedule } from 'wasm-actors/guest';
    export default class { send(n) { schedule('list', 'push', [n]); } }`;
  const system = await openForTest();
  const list = await system.spawn('list', listOf(1));
  const sender = await system.spawn('sender', { script }, { allowCall: ['list'] });
  await sender.exports.send(4);
  await expect.poll(() => sender.scheduled(), { timeout: 20_000 }).toEqual([]);
  expect(await list.history()).toMatchObject([{ name: 'push', args: [4], results: [[4]] }]);
  expect(await sender.history()).toMatchObject([{ name: 'send' }]);
  await expect((await system.fork('sender', 'copy')).exports.send(5)).rejects.toThrow('may not call');
});
