/**
 * Random float programs in WAT. Each comes in two forms: as generated, and as a reference in which every
 * arithmetic instruction is followed by a call that makes its NaNs canonical with integer code alone.
 */

const SHAPES = { f32: ['f32'], f64: ['f64'], v128: ['f32x4', 'f64x2'] };
const TYPES = Object.keys(SHAPES);
const LOCALS = 3;
const CONVERSIONS = {
  f32: ['f32.demote_f64', 'f64'],
  f64: ['f64.promote_f32', 'f32'],
  f32x4: ['f32x4.demote_f64x2_zero', 'v128'],
  f64x2: ['f64x2.promote_low_f32x4', 'v128'],
};
const CONSTANTS = ['0', '-0', '1', '-1', '2.5', 'inf', '-inf', 'nan', '-nan', 'nan:0x1234', '-nan:0x400321'];

/** The programs load from the first `INPUT_BYTES` of memory, and append all that they store behind that. */
const INPUT_BYTES = 64;
const INPUT = [
  0x7ff0_0000_7f80_0001n,
  0xfff8_0bad_ffc0_0badn,
  0n,
  0x7ff0_0000_0000_0000n,
  0x3ff0_0000_3f80_0000n,
  0xff80_0000_7f80_0000n,
  0xfff4_0000_0000_0001n,
  0xbff0_0000_bf80_0000n,
];

const REFERENCE = `
  (func $f32 (param f32) (result f32)
    (f32.reinterpret_i32 (select (i32.const 0x7fc00000) (i32.reinterpret_f32 (local.get 0))
      (i32.gt_u (i32.shl (i32.reinterpret_f32 (local.get 0)) (i32.const 1)) (i32.const 0xff000000)))))
  (func $f64 (param f64) (result f64)
    (f64.reinterpret_i64 (select (i64.const 0x7ff8000000000000) (i64.reinterpret_f64 (local.get 0))
      (i64.gt_u (i64.shl (i64.reinterpret_f64 (local.get 0)) (i64.const 1)) (i64.const 0xffe0000000000000)))))
  ${[
    ['f32x4', 'f32', [0, 1, 2, 3]],
    ['f64x2', 'f64', [0, 1]],
  ]
    .map(
      ([shape, lane, lanes]) =>
        `(func $${shape} (param v128) (result v128) (local.get 0) ${lanes
          .map(
            (i) => `(${shape}.replace_lane ${i} (call $${lane} (${shape}.extract_lane ${i} (local.get 0))))`,
          )
          .join(' ')})`,
    )
    .join('\n')}`;

/** A generator of numbers from 0 up to a bound. */
function seeded(seed) {
  let state = seed;
  return (bound) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * bound);
  };
}

function randomFunction(random, name, isReference, hasTryTable) {
  const pick = (list) => list[random(list.length)];
  const run = (...choices) => pick(choices)();
  const local = (type) => `$${type}_${random(LOCALS)}`;
  const open = (shape, text) => (isReference ? `(call $${shape} ${text})` : text);
  const address = () => `(i32.const ${4 * random(INPUT_BYTES / 4 - 3)})`;
  const store = (type, value) => `(${type}.store (call $next) ${value})`;
  let labels = 0;

  function condition(depth) {
    const type = pick(['f32', 'f64']);
    return run(
      () => '(call $coin)',
      () => '(call $coin)',
      () => `(${type}.${pick(['eq', 'ne', 'lt', 'ge'])} ${value(type, depth)} ${value(type, depth)})`,
      () => `(i32.trunc_sat_${type}_s ${value(type, depth)})`,
      () => `(i32.lt_s (i32.reinterpret_f32 ${value('f32', depth)}) (i32.const 0))`,
      () => `(i8x16.bitmask (${pick(SHAPES.v128)}.lt ${value('v128', depth)} ${value('v128', depth)}))`,
    );
  }

  function leaf(type) {
    const shape = pick(SHAPES[type]);
    const lanes = () => Array.from({ length: Number(shape.at(-1)) }, () => pick(CONSTANTS)).join(' ');
    if (random(3) > 0) return `(local.get ${local(type)})`;
    return run(
      () => `(${type}.load ${address()})`,
      () => `(global.get $${type})`,
      () => (type === 'v128' ? `(v128.const ${shape} ${lanes()})` : `(${type}.const ${pick(CONSTANTS)})`),
    );
  }

  function value(type, depth) {
    if (depth <= 0) return leaf(type);
    const shape = pick(SHAPES[type]);
    const next = (of = type) => value(of, depth - 1 - random(2));
    const [conversion, source] = CONVERSIONS[shape];
    if (random(2) === 0) {
      const binary = () =>
        open(shape, `(${shape}.${pick(['add', 'sub', 'mul', 'div', 'min', 'max'])} ${next()} ${next()})`);
      return run(
        binary,
        binary,
        () => open(shape, `(${shape}.${pick(['sqrt', 'ceil', 'floor', 'trunc', 'nearest'])} ${next()})`),
        () => open(shape, `(${conversion} ${next(source)})`),
      );
    }
    return run(
      () => `(${shape}.${pick(['neg', 'abs'])} ${next()})`,
      () => `(${shape}.${type === 'v128' ? pick(['pmin', 'pmax']) : 'copysign'} ${next()} ${next()})`,
      () => `(select ${next()} ${next()} ${condition(depth - 2)})`,
      () => `(local.tee ${local(type)} ${next()})`,
      () => `(call $same_${type} ${next()})`,
      () => `(if (result ${type}) ${condition(depth - 2)} (then ${next()}) (else ${next()}))`,
      () => `(block (result ${type}) (drop (br_if 0 ${next()} (call $coin))) ${next()})`,
      () =>
        `(block (result ${type}) ${next()} ${next()} (block (param ${type} ${type}) (result ${type}) drop))`,
      () =>
        type === 'v128'
          ? `(${shape}.replace_lane 1 ${next()} ${next(shape.slice(0, 3))})`
          : `(${type === 'f32' ? 'f32x4' : 'f64x2'}.extract_lane ${random(2)} ${next('v128')})`,
      () => (type === 'v128' ? `(i32x4.add ${next()} ${next()})` : `(${type}.convert_i32_s ${condition(0)})`),
    );
  }

  /** `targets` are the labels that a branch may leave by, and `catches` says whether a throw is caught. */
  function statement(depth, targets, catches) {
    const type = pick(TYPES);
    if (depth === 0 || random(2) === 0) {
      if (random(4) > 0) return `(local.set ${local(type)} ${value(type, random(3))})`;
      return run(
        () => store(type, value(type, random(4))),
        () => store(type, `(local.get ${local(type)})`),
        () => `(global.set $${type} ${value(type, 2)})`,
        () => `(br_if ${pick(targets)} ${condition(1)})`,
        () => (catches ? '(call $mayThrow)' : `(drop ${value(type, 2)})`),
      );
    }
    const label = `$l${labels++}`;
    const body = (inner = catches) => statements(depth - 1, [...targets, label], inner);
    const plain = () => statements(depth - 1, targets, catches);
    return run(
      () => `(block ${label} ${body()})`,
      () => `(block ${label} ${body()} (br ${pick([label, ...targets])}) ${body()})`,
      () =>
        `(block ${label} (block ${body()} (br_table 0 ${label} ${pick(targets)} (call $coin))) ${body()})`,
      () => `(if ${label} ${condition(1)} (then ${body()}))`,
      () => `(if ${label} ${condition(1)} (then ${body()}) (else ${body()}))`,
      () => `(loop ${label} ${plain()} (br_if ${label} (call $coin)))`,
      () =>
        hasTryTable
          ? `(block ${label} (try_table (catch_all ${label}) ${body(true)} (call $mayThrow) ${body(true)}))`
          : `(try ${label} (do ${body(true)} (call $mayThrow) ${body(true)}) (${pick(['catch $e', 'catch_all'])} ${body()}))`,
    );
  }

  const statements = (...context) =>
    Array.from({ length: 1 + random(3) }, () => statement(...context)).join('\n');

  const names = TYPES.flatMap((type) => Array.from({ length: LOCALS }, (_, i) => [type, `$${type}_${i}`]));
  const last = () => value('f64', 2);
  return `
    (func $${name} (param $f64_0 f64) (result f64)
      ${names.map(([type, id]) => (id === '$f64_0' ? '' : `(local ${id} ${type})`)).join(' ')}
      (block $out ${statements(3, ['$out'], false)} ${statements(2, ['$out'], false)})
      ${names.map(([type, id]) => (random(2) ? store(type, `(local.get ${id})`) : '')).join(' ')}
      ${run(
        last,
        () => `(return ${last()})`,
        () => `(return_call $same_f64 ${last()})`,
      )})
    (func (export "${name}") (param i32) (result i32)
      (global.set $end (i32.const ${INPUT_BYTES})) (global.set $coins (local.get 0))
      ${store('f64', `(call $${name} (f64.const -nan:0x77))`)}
      (global.get $end))`;
}

/** A module with the exports `p0`, `p1`… Each takes a seed for its branches, and gives the end of its output. */
export function floatPrograms({ seed, count, isReference = false, hasTryTable = false }) {
  const random = seeded(seed);
  const input = Buffer.from(BigUint64Array.from(INPUT).buffer).toString('hex').replace(/../g, '\\$&');
  return `(module (memory 4) (data (i32.const 0) "${input}") (tag $e)
    (global $end (mut i32) (i32.const 0)) (global $coins (mut i32) (i32.const 0))
    (global $f32 (mut f32) (f32.const nan:0x5)) (global $f64 (mut f64) (f64.const 0))
    (global $v128 (mut v128) (v128.const i64x2 0 -1))
    (func $next (result i32) (global.get $end) (global.set $end (i32.add (global.get $end) (i32.const 16))))
    (func $coin (result i32)
      (global.set $coins (i32.add (i32.mul (global.get $coins) (i32.const 1664525)) (i32.const 1013904223)))
      (i32.shr_u (global.get $coins) (i32.const 31)))
    (func $mayThrow (if (call $coin) (then (throw $e))))
    ${TYPES.map((type) => `(func $same_${type} (param ${type}) (result ${type}) (local.get 0))`).join('\n')}
    ${REFERENCE}
    ${Array.from({ length: count }, (_, i) => randomFunction(random, `p${i}`, isReference, hasTryTable)).join('\n')})`;
}
