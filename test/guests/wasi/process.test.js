import { PassThrough } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { failsWith, startForTest } from '../../support.js';
import { DATA, E, END, folders, OUT, ROOT, startWasi, TEXT, VECTOR } from './support.js';

function collector() {
  const chunks = [];
  return Object.assign((bytes) => chunks.push(bytes), { text: () => Buffer.concat(chunks).toString() });
}

describe.each([
  [32, false],
  [64, true],
])('with %i-bit pointers', (bits, wide) => {
  const size = bits / 8;

  test.each([
    ['args', { args: ['é', ''] }, 'é\0\0', 3],
    ['environ', { env: { A: '1=2', B: '' } }, 'A=1=2\0B=\0', 6],
  ])('gives %s', async (name, options, text, second) => {
    const { actor, call, bytes, word } = await startWasi(options, wide);
    await actor.memory.write(OUT, Buffer.alloc(16, 255));
    expect(await call(`${name}_sizes_get`, OUT, OUT + size)).toBe(0);
    expect([await word(OUT), await word(OUT + size)]).toEqual([2, Buffer.byteLength(text)]);
    expect(await call(`${name}_get`, OUT, DATA)).toBe(0);
    expect([await word(OUT), await word(OUT + size)]).toEqual([DATA, DATA + second]);
    expect(await bytes(DATA, Buffer.byteLength(text))).toEqual(Buffer.from(text));
  });

  test('reads and writes the standard streams, and files', async () => {
    const [stdout, stderr] = [collector(), collector()];
    const wasi = await startWasi({ stdin: 'abcde', stdout, stderr, preopens: folders().preopens }, wide);
    expect([await wasi.read(0, 3), await wasi.read(0), await wasi.read(0)]).toEqual(['abc', 'de', '']);
    expect([await wasi.write(1, 'out'), await wasi.write(2, 'error')]).toEqual([3, 5]);
    expect([stdout.text(), stderr.text()]).toEqual(['out', 'error']);
    expect([await wasi.call('fd_prestat_get', ROOT, OUT), await wasi.word(OUT + size)]).toEqual([0, 5]);
    expect(await wasi.read(await wasi.open('sub/b.txt'))).toBe('beta');
  });

  test('a bad pointer gives EFAULT, and loses no input', async () => {
    const { actor, call, read, words } = await startWasi({ stdin: 'kept', args: ['a'] }, wide);
    await actor.memory.write(VECTOR, words(DATA, 4, END - 1, 2));
    const answers = await Promise.all([
      call('fd_read', 0, VECTOR, 1, END - 1),
      call('fd_read', 0, VECTOR, 2, OUT),
      call('fd_write', 1, -8, 1, OUT),
      call('args_get', OUT, END),
      call('clock_time_get', 0, 0, -1),
      call('random_get', 0, -1),
      call('poll_oneoff', END, OUT, 1, OUT),
    ]);
    expect(answers).toEqual(answers.map(() => E.FAULT));
    expect([await call('fd_write', 1, VECTOR, -1, OUT), await call('poll_oneoff', 0, 0, -1, OUT)]).toEqual([
      E.INVAL,
      E.INVAL,
    ]);
    expect(await read(0)).toBe('kept');
  });
});

test('takes an i64 in two halves, and does not answer a signature that WASI lacks', async () => {
  const actor = await startForTest(
    `(module
      (import "wasi_snapshot_preview1" "clock_time_get" (func $time (param i32 i32 i32 i32) (result i32)))
      (import "wasi_snapshot_preview1" "fd_close" (func $close (param f32) (result i32)))
      (memory 1)
      (func (export "now") (result i64)
        (drop (call $time (i32.const 0) (i32.const 1) (i32.const 0) (i32.const 16))) (i64.load (i32.const 16)))
      (func (export "close") (result i32) (call $close (f32.const 1))))`,
    { builtins: 'auto' },
  );
  const before = Date.now();
  const now = Number((await actor.exports.now()) / 1_000_000n);
  expect([before <= now, now <= Date.now()]).toEqual([true, true]);
  expect((await failsWith('import_failed', actor.exports.close())).message).toMatch(/fd_close.*f32/);
});

test('nothing is granted unless given', async () => {
  const { call, word, read, open } = await startWasi();
  expect([await call('environ_sizes_get', OUT, 8), await word(OUT)]).toEqual([0, 0]);
  expect([await read(0), await open('.')]).toEqual(['', { errno: E.BADF }]);
});

test('moves more than a chunk in one call, and takes fuel for it', async () => {
  const stdout = collector();
  const { actor, bytes, write } = await startWasi({ stdout, limits: { fuel: 1e6 } });
  const text = '0123456'.repeat(400_000);
  expect(await write(1, text)).toBe(text.length);
  expect(stdout.text() === text).toBe(true);
  const { fuelUsed } = await actor.call('random_get', [0, END]);
  expect(fuelUsed).toBeGreaterThan(END / 8);
  expect(new Set(await bytes(END - 65536, 65536)).size).toBe(256);
  await failsWith('out_of_fuel', actor.call('random_get', [0, END], { fuel: 1000 }));
});

test("a library's standard output looks like a terminal, and a program's does not", async () => {
  const { call, bytes } = await startWasi({ stdout() {} });
  expect([await call('fd_fdstat_get', 1, OUT), (await bytes(OUT, 1))[0]]).toEqual([0, 2]);
  const options = { builtins: 'auto', args: ['toolbox', 'tty'], stdout() {}, stderr() {} };
  expect(await (await startForTest('fixtures/toolbox.wasm', options)).run()).toBe(0);
});

/** Polls, and gives `[index, errno, bytes, flags]` for each event. */
async function poll({ actor, call, bytes, word }, ...subscriptions) {
  const all = Buffer.alloc(48 * subscriptions.length);
  for (const [index, { fd, ms = 0, absolute = 0 }] of subscriptions.entries()) {
    const one = all.subarray(48 * index);
    one[0] = index;
    one[8] = fd === undefined ? 0 : 1;
    one.writeUInt32LE(fd ?? 0, 16);
    one.writeBigUInt64LE(BigInt(ms) * 1_000_000n, 24);
    one[40] = absolute;
  }
  await actor.memory.write(TEXT, all);
  expect(await call('poll_oneoff', TEXT, DATA, subscriptions.length, OUT)).toBe(0);
  const events = await bytes(DATA, 32 * (await word(OUT)));
  return Array.from({ length: events.length / 32 }, (_, index) =>
    [0, 8, 16, 24].map((at) => events[32 * index + at]),
  );
}

const HOUR = { ms: 3_600_000 };

test('poll waits for the first clock', async () => {
  const wasi = await startWasi();
  const ms = Date.now() + 30;
  expect(await poll(wasi, HOUR, { ms, absolute: 1 })).toEqual([[1, 0, 0, 0]]);
  expect(Date.now()).toBeGreaterThanOrEqual(ms);
  expect(await poll(wasi, HOUR, { fd: 9 })).toEqual([[1, E.BADF, 0, 0]]);
});

test('poll and a non-blocking read see whether a stream has input', async () => {
  const stdin = new PassThrough();
  const wasi = await startWasi({ stdin });
  expect(await poll(wasi, { fd: 0 }, { ms: 5 })).toEqual([[1, 0, 0, 0]]);
  await wasi.call('fd_fdstat_set_flags', 0, 4);
  expect(await wasi.read(0)).toEqual({ errno: E.AGAIN });
  setTimeout(() => stdin.end('abc'), 20);
  expect(await poll(wasi, { fd: 0 }, HOUR)).toEqual([[0, 0, 3, 0]]);
  expect(await wasi.read(0)).toBe('abc');
  expect(await poll(wasi, { fd: 0 }, HOUR)).toEqual([[0, 0, 0, 1]]);
});

test('a read ends with its timeout, or with the failure of its stream', async () => {
  const waiting = await startWasi({ stdin: new PassThrough() });
  await waiting.actor.memory.write(VECTOR, waiting.words(DATA, 1));
  await failsWith('timeout', waiting.actor.call('fd_read', [0, VECTOR, 1, OUT], { timeoutMs: 30 }));
  const stdin = { [Symbol.asyncIterator]: () => ({ next: () => Promise.reject(new Error('unplugged')) }) };
  expect((await failsWith('import_failed', (await startWasi({ stdin })).read(0))).message).toContain(
    'unplugged',
  );
});
