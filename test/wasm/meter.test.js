import fc from 'fast-check';
import { expect, test } from 'vitest';
import { start } from 'wasm-actors';
import { failsWith } from '../support.js';

// Random control flow that keeps its own bill: each statement first adds its documented price to a global.
const pay = (price) => `(global.set $bill (i32.add (global.get $bill) (i32.const ${price + 4})))`;
const ROLL = '(call $roll)';
const ROLL_PRICE = 12;

const { statements } = fc.letrec((tie) => ({
  statements: fc.array(tie('statement'), { maxLength: 4 }),
  statement: fc.oneof(
    { maxDepth: 4 },
    fc.tuple(
      fc.constantFrom('nop', 'call', 'br_if', 'br_if', 'br', 'br_table', 'return', 'throw'),
      fc.nat(9),
      fc.nat(9),
    ),
    fc.tuple(fc.constantFrom('block', 'loop', 'if', 'else', 'try'), tie('statements'), tie('statements')),
  ),
}));

/** `labels` are the depths that lead forward. Only a loop's own roll leads back, so every program ends. */
function write(list, labels, callee) {
  const inside = (body, forward = [0]) =>
    write(body, [...forward, ...labels.map((depth) => depth + 1)], callee);
  const label = (n) => labels[n % labels.length];
  const rolled = pay(ROLL_PRICE + 1);
  const forms = {
    nop: () => `${pay(1)} nop`,
    // The empty block ends the straight run, which is paid for whole even if the callee throws.
    call: () => `${pay(1)} (call ${callee}) (block)`,
    br: (n) => `${pay(1)} (br ${label(n)})`,
    br_if: (n) => `${rolled} (br_if ${label(n)} ${ROLL})`,
    br_table: (a, b) => `${rolled} (br_table ${label(a)} ${label(b)} ${ROLL})`,
    return: () => `${pay(1)} return`,
    throw: () => `${pay(100)} (throw $t)`,
    block: (body) => `(block ${inside(body)})`,
    loop: (body) => `(loop ${inside(body, [])} ${rolled} (br_if 0 ${ROLL}))`,
    if: (body) => `${rolled} (if ${ROLL} (then ${inside(body)}))`,
    else: (a, b) => `${rolled} (if ${ROLL} (then ${inside(a)}) (else ${inside(b)}))`,
    try: (a, b) => `(try (do ${inside(a)}) (catch_all ${inside(b)}))`,
  };
  return list.map(([form, ...parts]) => forms[form](...parts)).join('\n');
}

const program = (outer, inner) => `(module (tag $t)
  (global $bill (export "bill") (mut i32) (i32.const 0)) (global $dice (mut i32) (i32.const 0))
  (func $roll (result i32)
    (global.set $dice (i32.add (i32.mul (global.get $dice) (i32.const 1664525)) (i32.const 1013904223)))
    (i32.and (i32.shr_u (global.get $dice) (i32.const 20)) (i32.const 1)))
  (func $nothing)
  (func $inner ${write(inner, [0], '$nothing')})
  (func $outer ${write(outer, [0], '$inner')})
  (func (export "f") (param i32)
    (global.set $dice (local.get 0)) (global.set $bill (i32.const 5)) (try (do (call $outer)) (catch_all))))`;

test('on any path, the fuel used is the sum of the prices, and one unit less is too little', async () => {
  const property = fc.asyncProperty(statements, statements, async (outer, inner) => {
    const actor = await start(program(outer, inner), { limits: { fuel: 1e7 } });
    try {
      for (const seed of [1, 22, 333, 4444, 55555]) {
        const { fuelUsed } = await actor.call('f', [seed]);
        expect(fuelUsed).toBe(await actor.getGlobal('bill'));
        await actor.call('f', [seed], { fuel: fuelUsed });
        await failsWith('out_of_fuel', actor.call('f', [seed], { fuel: fuelUsed - 1 }));
      }
    } finally {
      await actor.stop();
    }
  });
  await fc.assert(property, { seed: 3, numRuns: 200 });
});
