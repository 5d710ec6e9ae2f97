import { expect, test, vi } from 'vitest';
import { stub } from 'wasm-actors';
import { startForTest } from '../../support.js';
import { openForTest } from '../../system/support.js';
import { DATA, folders, OUT, passThrough, READ, ROOT, TEXT } from './support.js';

const UNSTABLE = passThrough().replaceAll('wasi_snapshot_preview1', 'wasi_unstable');
const [CURRENT, END, SET] = [0, 1, 2];

test('seeks, file status and subscriptions have the older layouts', async () => {
  const { exports, memory } = await startForTest(UNSTABLE, {
    builtins: 'auto',
    preopens: folders().preopens,
  });
  const read = async (length) => Buffer.from(await memory.read(OUT, length));
  await memory.write(TEXT, Buffer.from('a.txt'));
  expect(await exports.path_open(ROOT, 1, TEXT, 5, 0, READ, 0, 0, OUT)).toBe(0);
  const fd = (await read(4)).readUInt32LE();
  for (const [offset, whence, position] of [
    [2, SET, 2n],
    [1, CURRENT, 3n],
    [-1, END, 4n],
  ]) {
    await exports.fd_seek(fd, offset, whence, OUT);
    expect((await read(8)).readBigUInt64LE()).toBe(position);
  }

  await memory.write(OUT, Buffer.alloc(64, 255));
  await exports.path_filestat_get(ROOT, 1, TEXT, 5, OUT);
  const status = await read(64);
  expect([status[16], status.readUInt32LE(20), status.readBigUInt64LE(24), status[56]]).toEqual([
    4,
    1,
    5n,
    255,
  ]);

  // Userdata, type, identifier, clock, timeout, precision and flags.
  await memory.write(
    DATA,
    BigUint64Array.of(1n, 0n, 99n, 1n, 10n ** 12n, 0n, 0n, 2n, 0n, 99n, 1n, 1000n, 0n, 0n),
  );
  expect(await exports.poll_oneoff(DATA, OUT, 2, TEXT)).toBe(0);
  const event = await read(32);
  expect([event.readBigUInt64LE(), event.readUInt16LE(8)]).toEqual([2n, 0]);
});

test('a durable actor keeps the answer that it was spawned with, also in an archive', async () => {
  const plain = await openForTest({ builtins: 'auto' });
  const answering = await openForTest({ builtins: 'auto', onImport: () => ({ results: [99] }) });
  await plain.spawn('a', UNSTABLE);
  expect(await (await answering.import('a', await plain.export('a'))).exports.fd_close(1)).toBe(0);
  const both = UNSTABLE.replace('wasi_unstable', 'wasi_snapshot_preview1');
  expect(await (await answering.spawn('b', both)).exports.fd_close(1)).toBe(99);
});

test('it is left to a host that answers imports itself, unless it is named', async () => {
  const onImport = () => ({ results: [99] });
  const close = async (actor) => (await actor).exports.fd_close(1);
  expect(await close(startForTest(UNSTABLE, { builtins: 'auto', onImport }))).toBe(99);
  expect(await close(startForTest(UNSTABLE, { builtins: ['wasi'], onImport }))).toBe(99);
  expect(await close(startForTest(UNSTABLE, { builtins: ['wasi_unstable'], onImport }))).toBe(0);
  const system = await openForTest({ builtins: ['wasi'], onImport });
  expect(await close(system.spawn('a', UNSTABLE))).toBe(99);
  expect(await close(system.spawn('b', UNSTABLE, { builtins: ['wasi_unstable'] }))).toBe(0);
  expect(await close((await openForTest({ builtins: 'auto', onImport })).spawn('a', UNSTABLE))).toBe(99);
  expect(await close((await openForTest({ builtins: 'auto' })).spawn('a', UNSTABLE))).toBe(0);
});

test('a host that gives only some of its imports is advised of the name that works', async () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  const imports = { wasi_unstable: { sched_yield: () => 0 } };
  const close = async (builtins) =>
    (await startForTest(UNSTABLE, { builtins, imports })).exports.fd_close(77);
  expect(await close(['wasi'])).toBe(0);
  expect(warn.mock.calls[0][0]).toContain("['wasi_unstable']");
  warn.mockRestore();
  expect(await close(['wasi_unstable'])).toBe(8);
});

test('it is not left to the stub', async () => {
  const options = { builtins: 'auto', onImport: stub };
  const actors = [
    await startForTest(UNSTABLE, options),
    await (await openForTest(options)).spawn('a', UNSTABLE),
  ];
  for (const { exports } of actors) expect(await exports.fd_close(77)).toBe(8);
});
