import { start } from 'wasm-actors';
import { check, interleave, time } from '../harness.js';
import { timeRow } from '../rows.js';

const GUEST = `(module
  (func $malloc (import "env" "malloc") (param i32) (result i32))
  (func $free (import "env" "free") (param i32))
  (memory 1)
  ;; Leaves n live blocks, with a hole ahead of each.
  (func (export "pile") (param $n i32) (local $hole i32) (local $holes i32)
    (loop
      (i32.store (local.tee $hole (call $malloc (i32.const 16))) (local.get $holes))
      (local.set $holes (local.get $hole))
      (drop (call $malloc (i32.const 16)))
      (br_if 0 (local.tee $n (i32.sub (local.get $n) (i32.const 1)))))
    (loop
      (local.set $holes (i32.load (local.tee $hole (local.get $holes))))
      (call $free (local.get $hole))
      (br_if 0 (local.get $holes))))
  ;; Gives how many of n allocations failed.
  (func (export "churn") (param $n i32) (result i32) (local $block i32) (local $failed i32)
    (loop
      (local.set $block (call $malloc (i32.and (local.get $n) (i32.const 255))))
      (local.set $failed (i32.add (local.get $failed) (i32.eqz (local.get $block))))
      (call $free (local.get $block))
      (br_if 0 (local.tee $n (i32.sub (local.get $n) (i32.const 1)))))
    (local.get $failed)))`;

async function churn() {
  const [full, bare] = await Promise.all([0, 1].map(() => start(GUEST, { builtins: ['libc'] })));
  const timed = (actor) => () =>
    time(
      () => actor.exports.churn(100_000),
      (failed) => check(failed, 0),
    );
  try {
    await Promise.all([full.exports.pile(1_000_000), bare.exports.pile(100)]);
    return await interleave({ actor: timed(full), baseline: timed(bare) }, 15);
  } finally {
    await Promise.all([full.stop(), bare.stop()]);
  }
}

export const legend = 'The heap that libc runs, with a hole beside each live block.';

export const rows = [timeRow('100,000 malloc and free among a million blocks', 1.5, '100 blocks', churn)];
