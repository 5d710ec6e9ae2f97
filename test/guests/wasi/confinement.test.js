import * as fs from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { CREATE, DATA, E, folders, OUT, ROOT, startWasi, TRUNCATE, WRITE } from './support.js';

async function setUp() {
  const made = folders();
  const links = {
    up: '..',
    out: '../secret',
    absolute: made.outside,
    loop: 'loop',
    down: 'sub',
    'sub/back': '../a.txt',
  };
  for (const [name, target] of Object.entries(links)) fs.symlinkSync(target, join(made.inside, name));
  return { ...made, ...(await startWasi({ preopens: made.preopens })) };
}

test.each([
  '..',
  '../secret',
  'sub/../../secret',
  '../inside/a.txt',
  'up/secret',
  'absolute/secret',
  'up/new',
  'SECRET',
])('no call reaches %s', async (given) => {
  const { call, secret } = await setUp();
  const path = given === 'SECRET' ? secret : given;
  for (const args of [
    ['path_open', ROOT, 1, path, CREATE | TRUNCATE, WRITE, 0, 0, OUT],
    ['path_filestat_get', ROOT, 0, path, OUT],
    ['path_filestat_set_times', ROOT, 0, path, 0, 0, 5],
    ['path_create_directory', ROOT, path],
    ['path_remove_directory', ROOT, path],
    ['path_unlink_file', ROOT, path],
    ['path_readlink', ROOT, path, DATA, 100, OUT],
    ['path_symlink', 'a.txt', ROOT, path],
    ['path_rename', ROOT, path, ROOT, 'new'],
    ['path_rename', ROOT, 'a.txt', ROOT, path],
    ['path_link', ROOT, 0, path, ROOT, 'new'],
    ['path_link', ROOT, 0, 'a.txt', ROOT, path],
  ]) {
    expect(await call(...args), args[0]).toBe(E.NOTCAPABLE);
  }
});

test('a symlink is followed only while it stays inside', async () => {
  const { open, read, call } = await setUp();
  expect(await read(await open('down/../down/back'))).toBe('alpha');
  expect(await open('out')).toEqual({ errno: E.NOTCAPABLE });
  expect(await open('up/', { follow: 0 })).toEqual({ errno: E.NOTCAPABLE });
  expect(await open('out', { follow: 0 })).toEqual({ errno: E.LOOP });
  expect(await open('loop')).toEqual({ errno: E.LOOP });
  expect(await call('path_link', ROOT, 1, 'out', ROOT, 'new')).toBe(E.NOTCAPABLE);
  expect(await call('path_symlink', '/', ROOT, 'new')).toBe(E.NOTCAPABLE);
});

test('the preopen itself can be neither removed nor renamed', async () => {
  const { call } = await setUp();
  expect(await call('path_remove_directory', ROOT, 'sub/..')).toBe(E.INVAL);
  expect(await call('path_rename', ROOT, '.', ROOT, 'new')).toBe(E.BUSY);
});

test("one actor cannot lead another's open folder or preopen outside", async () => {
  const { call, inside, preopens } = await setUp();
  const sharing = await startWasi({ preopens });
  const nested = await startWasi({ preopens: { '/': join(inside, 'sub') } });
  const at = await sharing.open('sub');
  expect([
    await call('path_rename', ROOT, 'sub', ROOT, 'old'),
    await call('path_symlink', '..', ROOT, 'sub'),
  ]).toEqual([0, 0]);
  expect(await sharing.open('secret', { at })).toEqual({ errno: E.NOENT });
  expect(await sharing.call('fd_readdir', at, DATA, 1000, 0, OUT)).toBe(E.NOENT);
  expect(await nested.open('secret')).toEqual({ errno: E.NOENT });
});

test('a path opens what the system would open, unless that leads outside', async () => {
  const { open, call, bytes, inside } = await setUp();
  const name = fc.constantFrom(
    '.',
    '..',
    'sub',
    'sub',
    'down',
    'back',
    'a.txt',
    'b.txt',
    'up',
    'out',
    'loop',
    '',
  );
  const path = fc.array(name, { minLength: 1, maxLength: 4 }).map((names) => `./${names.join('/')}`);
  const real = fs.realpathSync(inside);
  let opened = 0;
  await fc.assert(
    fc.asyncProperty(path, async (given) => {
      const fd = await open(given);
      const onHost = `${real}/${given}`;
      if (fd.errno === E.NOTCAPABLE) return void expect(given).toMatch(/\.\.|up|out/);
      expect(fd.errno === undefined).toBe(fs.existsSync(onHost));
      if (fd.errno) return;
      opened++;
      await call('fd_close', fd);
      await call('path_filestat_get', ROOT, 1, given, OUT);
      expect((await bytes(OUT, 16)).readBigUInt64LE(8)).toBe(fs.statSync(onHost, { bigint: true }).ino);
      expect(`${fs.realpathSync.native(onHost)}/`.startsWith(`${real}/`)).toBe(true);
    }),
    { seed: 4, numRuns: 500 },
  );
  expect(opened).toBeGreaterThan(20);
});
