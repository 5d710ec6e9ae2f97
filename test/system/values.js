import { inspect } from 'node:util';
import { expect } from 'vitest';
import { compile } from 'wasm-actors';
import { failsWith, startForTest } from '../support.js';

export const KEEPER = `import { host } from 'wasm-actors/guest';
export default class Keeper {
  kept = [];
  echo(value) { return value; }
  ask(value) { return host.test.echo(value); }
  keep(value) { return this.kept.push(value); }
  all() { return this.kept; }
  refuse(value) {
    this.kept.push(value);
    throw new RangeError('out of stock');
  }
  ignore() {}
}`;

let compiled;
/** A script that echoes values, keeps them in a field, and throws. */
export const keeper = () => {
  compiled ??= compile({ script: KEEPER });
  return compiled;
};

export const imports = { test: { echo: (value) => value } };

/** A value of each kind that a snapshot's state may hold, no two of them equal. */
export function everyKind() {
  const cycle = { name: 'cycle' };
  cycle.self = cycle;
  return [
    undefined,
    null,
    true,
    0,
    -0,
    5,
    5n,
    '5',
    2n ** 80n,
    0.1,
    Number.NaN,
    Infinity,
    '',
    '\ud800',
    '\udc00',
    '\ufffd',
    '\ufeffmark',
    'a\0b',
    '😀',
    [],
    [undefined],
    {},
    { a: undefined },
    { $: [0] },
    Object.create(null),
    JSON.parse('{"__proto__":{"a":1}}'),
    new Map(),
    new Map([[5, { a: 1n }]]),
    new Map([[5n, { a: 1n }]]),
    new Set(),
    new Set([-1, 'x']),
    new Date(0),
    new Date(1),
    Uint8Array.of(1, 0),
    Int8Array.of(1, 0),
    Uint16Array.of(1),
    Uint8Array.of(1, 0).buffer,
    new DataView(Uint8Array.of(1, 0).buffer),
    Float64Array.of(-0),
    BigInt64Array.of(-1n),
    cycle,
  ];
}

/** Compares by the printed form, which shows classes, -0, key order, cycles and a missing prototype. */
export const expectSame = (actual, expected) =>
  expect(inspect(actual, { depth: null })).toBe(inspect(expected, { depth: null }));

const nested = (depth) => Array.from({ length: depth }).reduce((inner) => [inner], 0);

/** What must hold of a handle to `keeper`, wherever its actor runs. */
export async function expectValuesToCross(actor) {
  for (const value of everyKind()) {
    expectSame(await actor.exports.echo(value), value);
    expectSame(await actor.exports.ask(value), value);
    expectSame((await actor.call('echo', [value])).results, value === undefined ? [] : [value]);
  }
  const bytes = Uint8Array.of(1);
  const [first, second] = await actor.exports.echo([bytes, bytes]);
  expect(first).toBe(second);

  const changing = () => ({
    map: new Map([[1, [2]]]),
    set: new Set([3]),
    date: new Date(4),
    floats: Float32Array.of(5),
  });
  const value = changing();
  const calls = [actor.exports.echo(value), actor.call('echo', [value]).then(({ results }) => results[0])];
  value.map.get(1).pop();
  value.set.clear();
  value.date.setTime(0);
  value.floats[0] = 0;
  expectSame(await Promise.all(calls), [changing(), changing()]);

  for (const price of [() => 1, Symbol(), new URL('file:///')]) {
    const wrong = { items: [0, 1, { price }] };
    for (const call of [() => actor.exports.echo(wrong), () => actor.call('echo', [wrong])])
      expect((await failsWith('invalid_args', call())).message).toContain('args[0].items[2].price is');
  }
  await failsWith('function_not_found', actor.exports.absent());
  const { message } = await failsWith('guest_error', actor.exports.refuse());
  expect(message).toMatch(/RangeError: out of stock\n +at .*refuse.*:10:/);
}

/** The deepest argument that a plain actor takes also fits the records and messages that wrap it. */
export async function expectFullDepth(actor, options) {
  const plain = await startForTest(await keeper());
  let depth = 0;
  for (let step = 1024; step >= 1; step /= 2)
    depth += await plain.exports.ignore(nested(depth + step)).then(
      () => step,
      () => 0,
    );
  expect(depth).toBeGreaterThanOrEqual(100);
  expect((await actor.call('ignore', [nested(depth)], options)).results).toEqual([]);
  await failsWith('invalid_args', actor.call('ignore', [nested(depth + 1)]));
}
