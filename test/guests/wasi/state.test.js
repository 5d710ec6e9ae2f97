import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { open as openSystem } from 'wasm-actors/system';
import { scratchFile } from '../../scratch.js';
import { failsWith, startForTest } from '../../support.js';
import { DATA, E, folders, OUT, passThrough, startWasi, VECTOR } from './support.js';

test('a snapshot holds the descriptors and the place in standard input', async () => {
  const { inside } = folders();
  const first = await startWasi({ stdin: 'abcdef', preopens: { '/a': inside, '/b': `${inside}/sub` } });
  await first.read(0, 2);
  await first.call('fd_renumber', 1, 2);
  const snapshot = await first.actor.snapshot();
  await first.read(0, 2);
  await first.actor.restore(snapshot);
  expect(await first.read(0)).toBe('cdef');

  const written = [];
  const preopens = { '/b': `${inside}/sub`, '/a': inside };
  const second = await startWasi({
    snapshot,
    stdin: 'abcdef',
    preopens,
    stdout: (b) => written.push(String(b)),
  });
  expect([await second.write(1, 'x'), await second.write(2, 'y'), written]).toEqual([
    { errno: E.BADF },
    1,
    ['y'],
  ]);
  expect([await second.read(0), await second.read(await second.open('b.txt', { at: 4 }))]).toEqual([
    'cdef',
    'beta',
  ]);
  const { message } = await failsWith(
    'invalid_snapshot',
    startWasi({ snapshot, preopens: { '/a': inside } }),
  );
  expect(message).toContain('"/b"');
});

test('an open file refuses the snapshot by name, until it is closed', async () => {
  const { actor, open, call, read } = await startWasi({ preopens: folders().preopens });
  const fd = await open('sub/b.txt');
  expect((await failsWith('unsupported_feature', actor.snapshot())).message).toContain('"/data/sub/b.txt"');
  expect([await read(fd), await call('fd_close', fd)]).toEqual(['beta', 0]);
  await expect(actor.snapshot()).resolves.toBeInstanceOf(Uint8Array);
});

test('opens the stored sample', async () => {
  const snapshot = readFileSync('fixtures/formats/wasi-1.msgpack');
  const options = { snapshot, builtins: 'auto', stdin: 'abc', preopens: folders().preopens };
  const { exports } = await startForTest('fixtures/formats/wasi-1.wasm', options);
  expect([await exports.next(), await exports.close(2), await exports.close(3)]).toEqual([98, E.BADF, 0]);
});

test('a durable actor gets the same time, randomness and input again, and prints only once', async () => {
  const store = `${dirname(scratchFile('empty', ''))}/store`;
  const written = [];
  const reopen = async () => {
    const system = await openSystem({ store, stdout: (bytes) => written.push(String(bytes)) });
    onTestFinished(() => system.close());
    return [system, system.actor('a')];
  };
  const [system, actor] = await reopen();
  await system.spawn('a', Buffer.from(passThrough()), { builtins: ['wasi'], stdin: 'abcd' });
  await actor.memory.write(VECTOR, new Uint8Array(Uint32Array.of(DATA, 2).buffer));
  const echo = async ({ exports }) => [
    await exports.fd_read(0, VECTOR, 1, OUT),
    await exports.fd_write(1, VECTOR, 1, OUT),
  ];
  await echo(actor);
  await actor.exports.random_get(16, 16);
  await actor.exports.clock_time_get(0, 0, 32);
  const before = await actor.memory.read(16, 24);
  await system.close();
  const [, woken] = await reopen();
  expect(await woken.memory.read(16, 24)).toEqual(before);
  expect([await echo(woken), written]).toEqual([
    [0, 0],
    ['ab', 'cd'],
  ]);
});
