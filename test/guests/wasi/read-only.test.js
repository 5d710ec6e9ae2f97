import { execFile } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { CREATE, E, folders, ROOT, startWasi, TRUNCATE, WRITE } from './support.js';

const ROFS = 69;
const WRITABLE = ROOT + 1;
const SET_TIMES_TO_NOW = 10;

test('a read-only preopen refuses every change, also to a guest from a snapshot that could write', async () => {
  const { inside, outside } = folders();
  const out = join(outside, 'out');
  mkdirSync(out);
  const snapshot = await (await startWasi({ preopens: { '/data': inside, '/out': out } })).actor.snapshot();
  const wasi = await startWasi({
    snapshot,
    preopens: { '/out': out, '/data': { path: inside, readOnly: true } },
  });
  const listing = () =>
    readdirSync(inside, { recursive: true }).map((name) => [name, statSync(join(inside, name)).ctimeMs]);
  const before = listing();
  const [sub, file] = [await wasi.open('sub'), await wasi.open('a.txt')];
  expect(await wasi.read(file)).toBe('alpha');
  expect(await wasi.write(await wasi.open('own', { at: WRITABLE, oflags: CREATE, rights: WRITE }), 'x')).toBe(
    1,
  );

  for (const [path, how] of [
    ['a.txt', { rights: WRITE }],
    ['a.txt', { oflags: TRUNCATE }],
    ['new', { oflags: CREATE }],
    ['b.txt', { at: sub, rights: WRITE }],
  ])
    expect(await wasi.open(path, how)).toEqual({ errno: ROFS });
  for (const call of [
    ['path_create_directory', sub, 'new'],
    ['path_remove_directory', ROOT, 'sub'],
    ['path_unlink_file', sub, 'b.txt'],
    ['path_symlink', 'a.txt', ROOT, 'new'],
    ['path_filestat_set_times', ROOT, 1, 'a.txt', 0n, 0n, SET_TIMES_TO_NOW],
    ['fd_filestat_set_times', file, 0n, 0n, SET_TIMES_TO_NOW],
    ['path_rename', ROOT, 'a.txt', WRITABLE, 'new'],
    ['path_rename', WRITABLE, 'own', ROOT, 'new'],
    ['path_link', ROOT, 0, 'a.txt', WRITABLE, 'new'],
    ['path_link', WRITABLE, 0, 'own', ROOT, 'new'],
  ])
    expect(await wasi.call(...call), call[0]).toBe(ROFS);
  expect(await wasi.call('path_create_directory', ROOT, 'sub')).toBe(E.EXIST);
  expect(listing()).toEqual(before);
});

test('--dir HOST:GUEST:ro gives one', async () => {
  const { inside } = folders();
  const bin = JSON.parse(readFileSync('package.json', 'utf8')).bin['wasm-actors'];
  const run = (...words) =>
    promisify(execFile)(process.execPath, [
      bin,
      'run',
      'fixtures/toolbox.wasm',
      '--dir',
      `${inside}:/data:ro`,
      ...words,
    ]);
  expect((await run('cat', '/data/a.txt')).stdout).toBe('alpha');
  await expect(run('append', '/data/a.txt')).rejects.toThrow('Read-only file system');
});
