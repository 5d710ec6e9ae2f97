import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { failsWith, startForTest } from '../support.js';

const fixture = (name) => readFileSync(new URL(`../../fixtures/${name}.wasm`, import.meta.url));
const failing = { host: { lookup: () => Promise.reject(new Error('the database is down')) } };
const answering = { host: { lookup() {} } };

describe.each(['frames', 'frames-O0', 'frames-64', 'frames-emcc', 'frames-checked', 'frames-asyncify'])(
  'the stripped build %s',
  (name) => {
    const startBuild = (options) => startForTest(fixture(name), { builtins: 'auto', ...options });

    test.each([
      ['a failed import', 'import_failed', 'ask', [], { imports: failing }],
      [
        'a failed import under a frame of variable size',
        'import_failed',
        'ask_sized',
        [300],
        { imports: failing },
      ],
      ['a trap', 'wasm_trap', 'trap', [], { imports: answering }],
      ['running out of fuel', 'out_of_fuel', 'spin', [], { imports: answering, limits: { fuel: 20_000 } }],
    ])('has its stack and its data after %s', async (_, code, func, args, options) => {
      const actor = await startBuild(options);
      const top = await actor.exports.stack_top();
      for (let i = 0; i < 20; i++) await failsWith(code, actor.exports[func](...args));
      expect(await actor.exports.stack_top()).toBe(top);
      expect(await actor.exports.get_balance()).toBe(1234);
    });

    test('keeps the frame of the outer call when a nested call fails', async () => {
      const tops = [];
      let nested = false;
      const actor = await startBuild({
        async onImport(state, { actor: { exports } }) {
          if (!nested) {
            nested = true;
            tops.push(await exports.stack_top());
            await failsWith('wasm_trap', exports.trap());
            tops.push(await exports.stack_top());
          }
          return { results: [], state };
        },
      });
      const top = await actor.exports.stack_top();
      await actor.exports.ask();
      expect(tops[0]).toBeLessThanOrEqual(top - 512);
      expect(tops[1]).toBe(tops[0]);
    });
  },
);

test('a stripped Rust library keeps its stack', async () => {
  const frames = [];
  const lookup = (frame) => {
    frames.push(frame);
    throw new Error('the database is down');
  };
  const actor = await startForTest(fixture('frames-rust'), { imports: { host: { lookup } } });
  for (let i = 0; i < 2; i++) await failsWith('import_failed', actor.exports.ask());
  expect(frames[1]).toBe(frames[0]);
});

/** Runs `body` until its `call $fail` fails, and gives what global 1, which began at 4096, then holds. */
async function afterFailure(body, others = '') {
  const actor = await startForTest(
    `(module (import "host" "lookup" (func $fail)) (memory 1) (tag $oops)
      (global (mut i32) (i32.const 9)) (global (mut i32) (i32.const 4096))
      (func $use (param i32))
      (func (export "get") (result i32) (global.get 1))
      (func (export "work") (local i32) ${body}) ${others})`,
    { imports: failing },
  );
  await expect(actor.exports.work()).rejects.toThrow();
  return actor.exports.get();
}

const move = (by) => `(global.set 1 (i32.add (global.get 1) (i32.const ${by})))`;
const STORE = '(i32.store (global.get 1) (i32.const 0))';
const PROLOGUE =
  '(global.set 1 (local.tee 0 (i32.sub (global.get 1) (i32.const 16)))) (call $use (local.get 0))';
const EPILOGUE = '(global.set 1 (i32.add (local.get 0) (i32.const 16)))';
const ALLOCATE = `(func (export "alloc") (param i32) (result i32)
  (global.set 1 (i32.and (i32.sub (global.get 1) (local.get 0)) (i32.const -16))) (global.get 1))`;

test.each([
  ['a stack pointer that is not global 0', `${PROLOGUE} (call $fail) ${EPILOGUE}`],
  [
    'the pointer after an uncaught exception',
    `${PROLOGUE} (if (local.get 0) (then (throw $oops))) ${EPILOGUE}`,
  ],
  ['the pointer of a function that never returns', `${PROLOGUE} unreachable`],
  ["AssemblyScript's shadow stack", `${move(-8)} ${STORE} (call $fail) ${move(8)}`],
  [
    'a stack pointer beside stackAlloc and stackRestore',
    `${PROLOGUE} (call $fail) ${EPILOGUE}`,
    `${ALLOCATE} (func (export "b") (param i32) (global.set 1 (local.get 0)))`,
  ],
])('puts back %s', async (_, body, others) => {
  expect(await afterFailure(body, others)).toBe(4096);
});

test.each([
  ['a counter', 4095, `${move(-1)} (call $fail)`],
  ['a count of free slots', 4080, `${move(-16)} (call $use (global.get 1)) (call $fail) ${move(16)}`],
  ['an allocator that goes up', 4112, `${STORE} ${move(16)} (call $fail)`],
  ['an allocator that goes down', 4080, `${move(-16)} ${STORE} (call $fail)`],
  ['an allocator that also lends scratch space', 4080, `${PROLOGUE} (call $fail) ${EPILOGUE}`, ALLOCATE],
  [
    'an allocator of fixed blocks that also lends scratch space',
    4080,
    `${PROLOGUE} (call $fail) ${EPILOGUE}`,
    `(func (export "block") (result i32) ${move(-16)} (global.get 1))`,
  ],
])('leaves alone %s', async (_, expected, body, others) => {
  expect(await afterFailure(body, others)).toBe(expected);
});

describe('a build with -sASSERTIONS=2', () => {
  const options = { builtins: 'auto', imports: answering };

  test('runs, also from a snapshot, and reports a real overflow', async () => {
    const first = await startForTest(fixture('frames-checked'), options);
    const second = await startForTest(fixture('frames-checked'), {
      ...options,
      snapshot: await first.snapshot(),
    });
    for (const actor of [first, second]) {
      await actor.exports.ask_sized(4000);
      await failsWith('wasm_trap', actor.exports.ask_sized(8500));
      expect(await actor.exports.get_balance()).toBe(1234);
    }
  });

  test.each([{}, { fuel: 100_000 }])(
    'gets the limits that an old snapshot lacks, under %j',
    async (limits) => {
      const sample = (name) => readFileSync(new URL(`../../fixtures/formats/${name}`, import.meta.url));
      const snapshot = sample('checked-stack-1.msgpack');
      const actor = await startForTest(sample('checked-stack-1.wasm'), { ...options, limits, snapshot });
      await actor.exports.ask_sized(4000);
      await failsWith('wasm_trap', actor.exports.ask_sized(8500));
    },
  );

  test('gets its limits as a side module too', async () => {
    const actor = await startForTest(fixture('frames-side'), options);
    await actor.exports.ask_sized(4000);
    await failsWith('wasm_trap', actor.exports.ask_sized(65_600));
  });
});
