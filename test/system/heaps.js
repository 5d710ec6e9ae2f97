/* A guest with a large heap, for tests of checkpoints. */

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
