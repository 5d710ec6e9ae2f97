import createWabt from 'wabt';

/*
 * Builds a component for any type T. Its export `relay(value: T) -> T` hands the value through a chain of core
 * instances, each with its own memory and string encoding, to the import `reflect`, and hands the answer back.
 *
 * A type is the name of a primitive, or { list }, { option }, { tuple: [] }, { result: [ok, err] }, { enum: [] },
 * { flags: [] }, { record: { name: type } } or { variant: { name: type } }. A missing payload is undefined.
 */

const wabt = await createWabt();

const PRIMITIVES = [
  'bool',
  's8',
  'u8',
  's16',
  'u16',
  's32',
  'u32',
  's64',
  'u64',
  'f32',
  'f64',
  'char',
  'string',
];
export const ENCODINGS = ['utf8', 'utf16', 'latin1+utf16'];

const leb = (n) => (n < 0x80 ? [n] : [(n & 0x7f) | 0x80, ...leb(n >>> 7)]);
const signedLeb = (n) => (n < 0x40 ? [n] : [(n & 0x7f) | 0x80, ...signedLeb(n >>> 7)]);
const vector = (items) => [...leb(items.length), ...items.flat()];
const name = (text) => vector([...Buffer.from(text)]);

function joinCases(types) {
  const joined = [];
  for (const type of types)
    for (const [at, core] of (type ? flatten(type) : []).entries()) {
      const both = [joined[at] ?? core, core];
      joined[at] = both[0] === core ? core : both.every((each) => each.endsWith('32')) ? 'i32' : 'i64';
    }
  return ['i32', ...joined];
}

function flatten(type) {
  if (type === 'string' || type.list) return ['i32', 'i32'];
  if (type === 'f32' || type === 'f64') return [type];
  if (type === 's64' || type === 'u64') return ['i64'];
  if (type.tuple || type.record) return Object.values(type.tuple ?? type.record).flatMap(flatten);
  if (type.option) return joinCases([type.option]);
  return type.result || type.variant ? joinCases(Object.values(type.result ?? type.variant)) : ['i32'];
}

const assemble = (text) => [...wabt.parseWat('relay.wat', text, { bulk_memory: true }).toBinary({}).buffer];

/** A heap that always moves a block and grows the memory as late as it can. It logs its first calls from 8192 on. */
const HEAP = assemble(`(module
  (memory (export "memory") 1)
  (global $top (mut i32) (i32.const 65536))
  (global $logged (mut i32) (i32.const 0))
  (func (export "realloc") (param $old i32) (param $oldSize i32) (param $align i32) (param $size i32) (result i32)
    (local $block i32)
    (if (i32.lt_u (global.get $logged) (i32.const 16)) (then
      (i32.store offset=8192 (i32.mul (global.get $logged) (i32.const 12)) (local.get $oldSize))
      (i32.store offset=8196 (i32.mul (global.get $logged) (i32.const 12)) (local.get $align))
      (i32.store offset=8200 (i32.mul (global.get $logged) (i32.const 12)) (local.get $size))
      (global.set $logged (i32.add (global.get $logged) (i32.const 1)))))
    (local.set $block (i32.and (i32.add (global.get $top) (i32.const 7)) (i32.const -8)))
    (global.set $top (i32.add (local.get $block) (local.get $size)))
    (drop (memory.grow (i32.sub (i32.shr_u (i32.add (global.get $top) (i32.const 65535)) (i32.const 16)) (memory.size))))
    (memory.copy (local.get $block) (local.get $old)
      (select (local.get $size) (local.get $oldSize) (i32.lt_u (local.get $size) (local.get $oldSize))))
    (local.get $block))
  (func (export "log") (result i32)
    (i32.store (i32.const 0) (i32.const 8192))
    (i32.store (i32.const 4) (global.get $logged))
    (i32.const 0)))`);

function forwarder(type) {
  const flat = flatten(type);
  const params = flat.length > 16 ? ['i32'] : flat;
  const args = params.map((_, at) => `(local.get ${at})`).join(' ');
  const [next, result, body] =
    flat.length === 1
      ? [`(result ${flat})`, flat, `(call $next ${args})`]
      : ['(param i32)', 'i32', `(call $next ${args} (i32.const 16384)) (i32.const 16384)`];
  return assemble(`(module
    (import "" "next" (func $next (param ${params.join(' ')}) ${next}))
    (func (export "run") (param ${params.join(' ')}) (result ${result}) ${body}))`);
}

class ComponentWriter {
  bytes = [0x00, 0x61, 0x73, 0x6d, 0x0d, 0x00, 0x01, 0x00];
  #counts = {};

  /** Writes a section with one definition, and gives the index that the definition gets in `space`. */
  define(section, space, ...parts) {
    const contents = section === 1 ? parts.flat() : vector([parts.flat()]);
    this.bytes = this.bytes.concat(section, leb(contents.length), contents);
    this.#counts[space] = (this.#counts[space] ?? -1) + 1;
    return leb(this.#counts[space]);
  }

  valueType(type) {
    if (typeof type === 'string') return [0x7f - PRIMITIVES.indexOf(type)];
    const optional = (payload) => (payload ? [1, ...this.valueType(payload)] : [0]);
    const [[kind, of]] = Object.entries(type);
    const definition = {
      list: () => [0x70, this.valueType(of)],
      option: () => [0x6b, this.valueType(of)],
      tuple: () => [0x6f, vector(of.map((item) => this.valueType(item)))],
      result: () => [0x6a, optional(of[0]), optional(of[1])],
      enum: () => [0x6d, vector(of.map(name))],
      flags: () => [0x6e, vector(of.map(name))],
      record: () => [
        0x72,
        vector(Object.entries(of).map(([key, each]) => [...name(key), ...this.valueType(each)])),
      ],
      variant: () => [
        0x71,
        vector(Object.entries(of).map(([key, each]) => [...name(key), ...optional(each), 0])),
      ],
    }[kind]();
    const index = this.define(7, 'type', ...definition);
    // The types of imports and exports must have names, so each is imported under one.
    this.define(10, 'type', 0, name(`t${this.#counts.type}`), 3, 0, index);
    return signedLeb(this.#counts.type);
  }

  coreExport(instance, sort, text) {
    return this.define(6, `core ${sort}`, 0, { func: 0, memory: 2 }[sort], 1, instance, name(text));
  }
}

/** `encodings` go from the export to the import. `reallocs()` lists `[oldSize, align, size]` for the last instance. */
export function relayComponent(type, encodings = ['utf8']) {
  const writer = new ComponentWriter();
  const value = writer.valueType(type);
  const funcType = writer.define(7, 'type', 0x40, 1, name('value'), value, 0, value);
  const logType = writer.define(
    7,
    'type',
    0x40,
    0,
    0,
    writer.valueType({ list: { tuple: ['u32', 'u32', 'u32'] } }),
  );
  const heapModule = writer.define(1, 'module', HEAP);
  const forwarderModule = writer.define(1, 'module', forwarder(type));
  let func = writer.define(10, 'func', 0, name('reflect'), 1, funcType);
  let log;
  for (const encoding of encodings.toReversed()) {
    const heap = writer.define(2, 'instance', 0, heapModule, 0);
    const memory = [3, ...writer.coreExport(heap, 'memory', 'memory')];
    const options = vector([
      [ENCODINGS.indexOf(encoding)],
      memory,
      [4, ...writer.coreExport(heap, 'func', 'realloc')],
    ]);
    const next = writer.define(8, 'core func', 1, 0, func, options);
    const imports = writer.define(2, 'instance', 1, 1, name('next'), 0, next);
    const instance = writer.define(2, 'instance', 0, forwarderModule, 1, name(''), 0x12, imports);
    func = writer.define(8, 'func', 0, 0, writer.coreExport(instance, 'func', 'run'), options, funcType);
    log ??= writer.define(8, 'func', 0, 0, writer.coreExport(heap, 'func', 'log'), vector([memory]), logType);
  }
  writer.define(11, 'func', 0, name('relay'), 1, func, 0);
  writer.define(11, 'func', 0, name('reallocs'), 1, log, 0);
  return Uint8Array.from(writer.bytes);
}
