;; Notes the time of on_init and of each tick of a one-second timer. The word at 0 counts the words after it.
(module
  (import "env" "wasm_create_timer" (func $create (param i32 i32 i32) (result i32)))
  (import "env" "wasm_get_sys_tick_ms" (func $now (result i32)))
  (memory (export "memory") 1)
  (func $note (export "on_timer_callback") (param $timer i32)
    (i32.store (i32.const 0) (i32.add (i32.load (i32.const 0)) (i32.const 1)))
    (i32.store (i32.shl (i32.load (i32.const 0)) (i32.const 2)) (call $now)))
  (func (export "on_init")
    (call $note (i32.const 0))
    (drop (call $create (i32.const 1000) (i32.const 1) (i32.const 1))))
)
