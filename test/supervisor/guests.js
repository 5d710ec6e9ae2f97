/** No imports: arithmetic, a counter, a trap and an endless loop. */
export const plain = `(module
  (memory (export "memory") 1)
  (global $count (export "count") (mut i32) (i32.const 0))
  (func $fac (export "fac") (param i32) (result i32)
    (if (result i32) (i32.eqz (local.get 0))
      (then (i32.const 1))
      (else (i32.mul (local.get 0) (call $fac (i32.sub (local.get 0) (i32.const 1)))))))
  (func (export "echo") (param i32) (result i32) (local.get 0))
  (func (export "next") (result i32)
    (global.set $count (i32.add (global.get $count) (i32.const 1)))
    (global.get $count))
  (func (export "load") (param i32) (result i32) (i32.load8_u (local.get 0)))
  (func (export "trap") unreachable)
  (func (export "spin") (loop (br 0))))`;

/** Everything goes through `env.mul` or `env.ask`. */
export const asking = `(module
  (import "env" "mul" (func $mul (param i32 i32) (result i32)))
  (import "env" "ask" (func $ask (param i32) (result i32)))
  (memory (export "memory") 1)
  (global $top (mut i32) (i32.const 1024))
  (func $pow (export "pow") (param i32 i32) (result i32)
    (if (result i32) (i32.eqz (local.get 1))
      (then (i32.const 1))
      (else (call $mul (local.get 0) (call $pow (local.get 0) (i32.sub (local.get 1) (i32.const 1)))))))
  (func (export "ask") (param i32) (result i32) (call $ask (local.get 0)))
  (func (export "askThenLoad") (param i32) (result i32) (i32.load8_u (call $ask (local.get 0))))
  (func (export "askThenTrap") (drop (call $ask (i32.const 0))) unreachable)
  (func (export "askThenSpin") (drop (call $ask (i32.const 0))) (loop (br 0)))
  (func (export "sum") (param $n i32) (result i32) (local $sum i32)
    (loop
      (local.set $sum (i32.add (local.get $sum) (call $ask (local.get $n))))
      (br_if 0 (local.tee $n (i32.sub (local.get $n) (i32.const 1)))))
    (local.get $sum))
  (func (export "echo") (param i32) (result i32) (local.get 0))
  (func (export "trap") unreachable)
  (func (export "malloc") (param i32) (result i32)
    (global.get $top)
    (global.set $top (i32.add (global.get $top) (local.get 0)))))`;

/** Answers `mul` with the product and `ask` with its argument, and counts both in the state. */
export const counting = (state, { name, args: [a, b] }) => ({
  results: [name === 'mul' ? a * b : a],
  state: (state ?? 0) + 1,
});
