const uint = (n) => (n < 128 ? [n] : [(n % 128) | 128, ...uint(Math.floor(n / 128))]);
const section = (id, ...parts) => {
  const contents = Buffer.concat(parts.map((part) => Buffer.from(part)));
  return Buffer.concat([Buffer.of(id, ...uint(contents.length)), contents]);
};

// (loop (if (local.get 0) (then (local.set 0 (i32.add (call 0 (i32.load (local.get 0))) (i32.const 1))) (br 1))))
const LOOP = [3, 64, 32, 0, 4, 64, 32, 0, 40, 2, 0, 16, 0, 65, 1, 106, 33, 0, 12, 1, 11, 11];
// (block (br_if 0 (i32.eqz (local.get 0)))
//   (f64.store (local.get 0) (local.tee 1 (f64.add (f64.mul (local.get 1) (local.get 1)) (f64.load (local.get 0))))))
const FLOAT_STEP = [
  2, 64, 32, 0, 69, 13, 0, 32, 0, 32, 1, 32, 1, 162, 32, 0, 43, 3, 0, 160, 34, 1, 57, 3, 0, 11,
];

function functionOf(locals, step) {
  const body = [...locals, ...Array(20).fill(step).flat(), 32, 0, 11];
  return Buffer.from([...uint(body.length), ...body]);
}

let serial = 0;

/**
 * Builds a module of branching code, whose export `f` returns 0 for 0. Every module is different, so no cache
 * helps.
 */
export const largeModule = (bytes) => moduleOf(functionOf([0], LOOP), bytes);

/** Builds a module like `largeModule`, with float arithmetic and a store in every block. */
export const largeFloatModule = (bytes) => moduleOf(functionOf([1, 1, 0x7c], FLOAT_STEP), bytes);

function moduleOf(func, bytes) {
  const count = Math.round(bytes / func.length) + serial++;
  return Buffer.concat([
    Buffer.from('\0asm\x01\0\0\0'),
    section(1, [1, 0x60, 1, 0x7f, 1, 0x7f]),
    section(3, uint(count), Buffer.alloc(count)),
    section(5, [1, 0, 1]),
    section(7, [1, 1, ...Buffer.from('f'), 0, 0]),
    section(10, uint(count), Buffer.alloc(count * func.length, func)),
  ]);
}
