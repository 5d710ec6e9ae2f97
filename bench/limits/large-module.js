const uint = (n) => (n < 128 ? [n] : [(n % 128) | 128, ...uint(Math.floor(n / 128))]);
const section = (id, ...parts) => {
  const contents = Buffer.concat(parts.map((part) => Buffer.from(part)));
  return Buffer.concat([Buffer.of(id, ...uint(contents.length)), contents]);
};

// (loop (if (local.get 0) (then (local.set 0 (i32.add (call 0 (i32.load (local.get 0))) (i32.const 1))) (br 1))))
const LOOP = [3, 64, 32, 0, 4, 64, 32, 0, 40, 2, 0, 16, 0, 65, 1, 106, 33, 0, 12, 1, 11, 11];
const BODY = [0, ...Array(20).fill(LOOP).flat(), 32, 0, 11];
const FUNCTION = Buffer.from([...uint(BODY.length), ...BODY]);

let made = 0;

/** A module that is all branching code, whose export `f` gives 0 for 0. No two are alike, so no cache helps. */
export function largeModule(bytes) {
  const count = Math.round(bytes / FUNCTION.length) + made++;
  return Buffer.concat([
    Buffer.from('\0asm\x01\0\0\0'),
    section(1, [1, 0x60, 1, 0x7f, 1, 0x7f]),
    section(3, uint(count), Buffer.alloc(count)),
    section(5, [1, 0, 1]),
    section(7, [1, 1, ...Buffer.from('f'), 0, 0]),
    section(10, uint(count), Buffer.alloc(count * FUNCTION.length, FUNCTION)),
  ]);
}
