import { expect } from 'vitest';
import { historyOf } from './support.js';

/* Guests with large heaps, for tests of checkpoints and of faults. */

export const BLOCK = 4096;

/**
 * A module whose start function fills `baseBlocks` blocks, so that they are in its base image. It has a table that
 * grows, a segment that it can drop, and a global.
 */
export const heapGuest = (baseBlocks, pages = Math.ceil((baseBlocks * BLOCK) / 65536)) => `(module
  (memory (export "memory") ${pages}) (table $table 1 funcref) (global $mark (export "mark") (mut i32) (i32.const 0))
  (data $segment "secret") (elem declare func $one $two) (start $init)
  (func $one (result i32) (i32.const 1)) (func $two (result i32) (i32.const 2))
  (func $init (memory.fill (i32.const 0) (i32.const 255) (i32.const ${baseBlocks * BLOCK})))
  (func $fill (export "fill") (param $block i32) (param $count i32) (param $byte i32)
    (global.set $mark (local.get $byte))
    (memory.fill (i32.mul (local.get $block) (i32.const ${BLOCK})) (local.get $byte)
      (i32.mul (local.get $count) (i32.const ${BLOCK}))))
  (func $grow (export "grow") (param i32) (drop (memory.grow (local.get 0))))
  (func $link (export "link") (param i32)
    (drop (table.grow $table (ref.func $one) (local.get 0))) (table.set $table (i32.const 0) (ref.func $two)))
  (func $drop (export "drop") (data.drop $segment))
  (func (export "unpack") (param i32) (memory.init $segment (local.get 0) (i32.const 0) (i32.const 6)))
  (func (export "at") (param i32) (result i32) (i32.load8_u (i32.mul (local.get 0) (i32.const ${BLOCK}))))
  (func (export "trap") (param $block i32) (param $pages i32)
    (call $fill (local.get $block) (i32.const 1) (i32.const 66))
    (if (local.get $pages) (then (call $grow (local.get $pages)) (call $link (i32.const 1)) (call $drop)))
    unreachable)
  (func (export "spin") (call $fill (i32.const 0) (i32.const 1) (i32.const 67)) (loop (br 0))))`;

const HEAP_AT = 2 ** 20;
const HEAP_BYTES = 4 * 2 ** 20;
const BASE_BYTES = 2 ** 18;
const WRITE_BYTES = 3 * BLOCK;

/**
 * Like fixtures/history.wat, with a base image and 4 MiB of its own. The first call fills that heap, and every call
 * overwrites a few blocks of it, so checkpoints keep some parts, add some and give others up.
 */
export const HEAVY_HISTORY = Buffer.from(`(module (memory (export "memory") 96) (start $init)
  (func $init (memory.fill (i32.const ${HEAP_AT + HEAP_BYTES}) (i32.const 255) (i32.const ${BASE_BYTES})))
  (func $append (export "append") (param $id i32) (result i32) (local $place i32)
    (local.set $place (i32.load (i32.const 0)))
    (if (i32.eqz (local.get $place)) (then (memory.fill (i32.const ${HEAP_AT}) (i32.const 1) (i32.const ${HEAP_BYTES}))))
    (memory.fill
      (i32.add (i32.const ${HEAP_AT}) (i32.rem_u (i32.mul (local.get $place) (i32.const 20000)) (i32.const ${HEAP_BYTES})))
      (local.get $id) (i32.const ${WRITE_BYTES}))
    (i32.store offset=4 (i32.shl (local.get $place) (i32.const 2)) (local.get $id))
    (i32.store (i32.const 0) (i32.add (local.get $place) (i32.const 1)))
    (local.get $place))
  (func (export "appendAndTrap") (param $id i32) (drop (call $append (local.get $id))) unreachable))`);

/** Checks every byte of the heap of an actor of `HEAVY_HISTORY` against the calls in its history, and gives those. */
export async function checkedHistoryOf(actor) {
  const history = await historyOf(actor);
  const expected = Buffer.alloc(HEAP_BYTES + BASE_BYTES, 255).fill(history.length > 0 ? 1 : 0, 0, HEAP_BYTES);
  for (const [place, id] of history.entries()) {
    const at = (place * 20_000) % HEAP_BYTES;
    expected.fill(id & 255, at, at + WRITE_BYTES);
  }
  expect(expected.equals(await actor.memory.read(HEAP_AT, expected.length)), 'the heap is whole').toBe(true);
  return history;
}
