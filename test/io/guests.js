/** A guest around the memory declaration given, with a bump allocator that notes what it last freed. */
export function withMemory(memory = '(memory 1)') {
  const word = memory.includes('i64') ? 'i64' : 'i32';
  return `(module ${memory}
    (global $top (mut ${word}) (${word}.const 1024))
    (global $freed (export "freed") (mut ${word}) (${word}.const 0))
    (func (export "malloc") (param ${word}) (result ${word})
      (if (${word}.gt_u (local.get 0) (${word}.const 60000)) (then (return (${word}.const 0))))
      (global.get $top)
      (global.set $top (${word}.add (global.get $top) (local.get 0))))
    (func (export "free") (param ${word}) (global.set $freed (local.get 0)))
    (func (export "load") (param ${word}) (result i32) (i32.load8_u (local.get 0)))
    (func (export "grow") (param ${word}) (result ${word}) (memory.grow (local.get 0))))`;
}

export const memories = [
  '(memory (export "memory") 1)',
  '(memory 1)',
  '(memory 1 8 shared)',
  '(import "env" "memory" (memory 1 8))',
  '(memory i64 1)',
  '(import "env" "memory" (memory i64 1 8))',
];

export const PAGE = 65536;
