import { expect, test } from 'vitest';
import { compile } from 'wasm-actors';
import { failsWith } from '../../support.js';
import { poolForTest } from './support.js';

const module = await compile({
  script: `import { host } from 'wasm-actors/guest';
  let calls = 0;
  export default class {
    items = [Math.random()];
    touch() {
      globalThis.touched = Array.prototype.touched = (globalThis.touched ?? 0) + 1;
      return [++calls, this.items.push(0), [].touched];
    }
    random() { return [this.items[0], Math.random(), crypto.randomUUID()]; }
    grow() { this.items.push(new Uint8Array(4 << 20).fill(1)); }
    refuse() { this.touch(); throw new Error('no'); }
    spin() { this.touch(); for (;;); }
    ask() { return host.test.ask(); }
  }`,
});

test('each fresh call finds the script as its constructor left it', async () => {
  const actors = await poolForTest(module, { size: 1, fresh: true, limits: { fuel: 1e9 } });
  const { exports } = actors;
  const before = [
    () => exports.touch(),
    () => exports.grow(),
    () => failsWith('guest_error', exports.refuse()),
    () => failsWith('out_of_fuel', actors.call('spin', [], { fuel: 1e6 })),
    () => failsWith('timeout', actors.call('spin', [], { timeoutMs: 5 })),
  ];
  for (const call of before) {
    await call();
    expect(await exports.touch()).toEqual([1, 2, 1]);
  }
});

test('randomness differs in each fresh call, although the constructor has used it', async () => {
  const { exports } = await poolForTest(module, { size: 2, fresh: true });
  const answers = await Promise.all(Array.from({ length: 10 }, () => exports.random()));
  expect([0, 1, 2].map((i) => new Set(answers.map((answer) => answer[i])).size)).toEqual([1, 10, 10]);
});

test('without fresh, each actor is constructed, lives on after a throw, and is replaced after a trap', async () => {
  const pair = await poolForTest(module, { size: 2 });
  const [[first], [second]] = await Promise.all([pair.exports.random(), pair.exports.random()]);
  expect(first).not.toBe(second);

  const single = await poolForTest(module, { size: 1, limits: { fuel: 1e9 } });
  await failsWith('guest_error', single.exports.refuse());
  expect(await single.exports.touch()).toEqual([2, 3, 2]);
  const calls = [failsWith('out_of_fuel', single.call('spin', [], { fuel: 1e6 })), single.exports.touch()];
  expect((await Promise.all(calls))[1]).toEqual([1, 2, 1]);
});

test("a script's import that calls the pool does not hang", async () => {
  const actors = await poolForTest(module, {
    size: 1,
    imports: { test: { ask: () => actors.exports.touch() } },
  });
  expect((await failsWith('import_failed', actors.exports.ask())).cause.code).toBe('would_deadlock');
});
