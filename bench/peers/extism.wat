;; add and pow of fixtures/math.wat as an Extism plugin: two i32 in, one i32 out.
(module
  (import "extism:host/env" "input_load_u64" (func $input (param i64) (result i64)))
  (import "extism:host/env" "alloc" (func $alloc (param i64) (result i64)))
  (import "extism:host/env" "store_u64" (func $store (param i64 i64)))
  (import "extism:host/env" "output_set" (func $output (param i64 i64)))
  (import "extism:host/user" "mul" (func $mul (param i32 i32) (result i32)))
  (memory (export "memory") 1)

  (func $arguments (result i32 i32)
    (local $both i64)
    (i32.wrap_i64 (local.tee $both (call $input (i64.const 0))))
    (i32.wrap_i64 (i64.shr_u (local.get $both) (i64.const 32))))

  (func $answer (param $value i32) (result i32)
    (local $block i64)
    (call $store (local.tee $block (call $alloc (i64.const 8))) (i64.extend_i32_u (local.get $value)))
    (call $output (local.get $block) (i64.const 8))
    (i32.const 0))

  (func (export "add") (result i32) (call $answer (i32.add (call $arguments))))

  (func (export "pow") (result i32)
    (local $base i32) (local $exponent i32) (local $product i32)
    (call $arguments)
    (local.set $exponent)
    (local.set $base)
    (local.set $product (i32.const 1))
    (block $done
      (loop $next
        (br_if $done (i32.le_s (local.get $exponent) (i32.const 0)))
        (local.set $product (call $mul (local.get $product) (local.get $base)))
        (local.set $exponent (i32.sub (local.get $exponent) (i32.const 1)))
        (br $next)))
    (call $answer (local.get $product))))
