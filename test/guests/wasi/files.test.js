import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { start } from 'wasm-actors';
import { failsWith } from '../../support.js';
import {
  CREATE,
  DATA,
  E,
  END,
  EXCLUSIVE,
  folders,
  OUT,
  READ,
  ROOT,
  startWasi,
  TRUNCATE,
  VECTOR,
  WRITE,
} from './support.js';

async function setUp() {
  const made = folders();
  const contents = (name) => fs.readFileSync(join(made.inside, name), 'utf8');
  return { ...made, contents, ...(await startWasi({ preopens: made.preopens })) };
}

test.each(['absent', 'a.txt'])('a preopen of %s is refused at the start', async (name) => {
  const preopens = { '/data': join(folders().inside, name) };
  expect((await failsWith('invalid_options', start('(module)', { preopens }))).message).toContain('"/data"');
});

test('writes, seeks, appends and resizes', async () => {
  const { open, write, read, call, word, words, actor, bytes, contents } = await setUp();
  const fd = await open('new', { oflags: CREATE | EXCLUSIVE, rights: READ | WRITE });
  await write(fd, 'hello');
  expect([await call('fd_seek', fd, -2, 2, OUT), await read(fd)]).toEqual([0, 'lo']);
  expect([await call('fd_seek', fd, -6, 1, OUT), await call('fd_seek', 1, 0, 0, OUT)]).toEqual([
    E.INVAL,
    E.SPIPE,
  ]);
  await write(await open('new', { rights: WRITE, flags: 1 }), ' world');
  await write(fd, '_');
  await call('fd_fdstat_set_flags', fd, 1);
  await write(fd, '!');
  expect([await call('fd_sync', fd), await call('fd_sync', ROOT), contents('new')]).toEqual([
    0,
    0,
    'hello_world!',
  ]);
  await actor.memory.write(VECTOR, words(DATA, 3));
  expect([await call('fd_pread', fd, VECTOR, 1, 6, OUT), String(await bytes(DATA, 3))]).toEqual([0, 'wor']);
  expect([await call('fd_seek', fd, 0, 1, OUT), await word(OUT)]).toEqual([0, 12]);
  expect([await call('fd_filestat_set_size', fd, -1), await call('fd_filestat_set_size', fd, 2)]).toEqual([
    E.INVAL,
    0,
  ]);
  expect(contents('new')).toBe('he');
  expect(await open('new', { oflags: CREATE | EXCLUSIVE })).toEqual({ errno: E.EXIST });
  await open('new', { oflags: TRUNCATE, rights: WRITE });
  expect(contents('new')).toBe('');
});

test('rights that were not asked for, or were given up, stay away', async () => {
  const { open, write, read, call } = await setUp();
  expect(await write(await open('a.txt'), 'x')).toEqual({ errno: E.BADF });
  expect(await call('fd_fdstat_set_rights', ROOT, 1 << 13, READ)).toBe(0);
  expect(await open('a.txt', { rights: WRITE })).toEqual({ errno: E.NOTCAPABLE });
  expect(await call('path_unlink_file', ROOT, 'a.txt')).toBe(E.NOTCAPABLE);
  expect(await call('fd_fdstat_set_rights', ROOT, 1 << 13, READ | WRITE)).toBe(E.NOTCAPABLE);
  expect(await read(await open('a.txt'))).toBe('alpha');
});

test('a bad path or pointer gives its errno, and creates nothing', async () => {
  const { open, call, inside } = await setUp();
  const paths = [
    '',
    'a\0',
    Buffer.of(255),
    'a/'.repeat(2049),
    'x'.repeat(256),
    'a.txt/',
    'a.txt/..',
    'no/../x',
  ];
  const answers = [];
  for (const path of paths) answers.push((await open(path, { oflags: CREATE })).errno);
  expect(answers).toEqual([
    E.NOENT,
    E.INVAL,
    E.ILSEQ,
    E.NAMETOOLONG,
    E.NAMETOOLONG,
    E.NOTDIR,
    E.NOTDIR,
    E.NOENT,
  ]);
  expect(await call('path_open', ROOT, 0, 'new', CREATE, WRITE, 0, 0, END)).toBe(E.FAULT);
  expect(fs.readdirSync(inside)).toEqual(['a.txt', 'sub']);
});

test('a listing holds each entry once, while the guest removes them', async () => {
  const { inside, open, call, bytes, word } = await setUp();
  const names = ['b.txt', ...Array.from({ length: 40 }, (_, index) => `é${index}`)];
  for (const name of names) fs.writeFileSync(join(inside, 'sub', name), '');
  const [fd, seen] = [await open('sub'), []];
  // Room for one entry and a part of the next.
  for (
    let cookie = 0n;
    (await call('fd_readdir', fd, DATA, 40, cookie, OUT)) === 0 && (await word(OUT)) > 0;
  ) {
    const entry = await bytes(DATA, 40);
    cookie = entry.readBigUInt64LE();
    seen.push(entry.toString('utf8', 24, 24 + entry[16]));
    if (entry[20] === 4) await call('path_unlink_file', fd, seen.at(-1));
  }
  expect(seen.sort()).toEqual(['.', '..', ...names].sort());
  expect(await call('path_remove_directory', ROOT, 'sub/')).toBe(0);
});

test('an open folder goes along when it is renamed', async () => {
  const { open, call, read } = await setUp();
  const at = await open('sub');
  expect(await call('path_rename', ROOT, 'sub', ROOT, 'moved')).toBe(0);
  expect(await read(await open('b.txt', { at }))).toBe('beta');
});

test('a time reads back as it was set, until the file changes', async () => {
  const { call, bytes, inside } = await setUp();
  const times = async () => {
    await call('path_filestat_get', ROOT, 0, 'a.txt', OUT);
    const status = await bytes(OUT, 64);
    return [status.readBigUInt64LE(40), status.readBigUInt64LE(48)];
  };
  const [[accessed], time] = [await times(), 1_700_000_000_123_456_789n];
  expect(await call('path_filestat_set_times', ROOT, 0, 'a.txt', 0, time, 4)).toBe(0);
  expect(await times()).toEqual([accessed, time]);
  expect(fs.statSync(join(inside, 'a.txt'), { bigint: true }).mtimeNs / 1000n).toBe(time / 1000n);
  fs.utimesSync(join(inside, 'a.txt'), 1, 2);
  expect(await times()).toEqual([1_000_000_000n, 2_000_000_000n]);
});

test.skipIf(process.platform === 'win32')('a FIFO is refused without waiting for its other end', async () => {
  const { inside, open } = await setUp();
  execFileSync('mkfifo', [join(inside, 'fifo')]);
  for (const rights of [READ, WRITE]) expect(await open('fifo', { rights })).toEqual({ errno: E.NOTSUP });
});

test('at most 256 files and folders are open', async () => {
  const { open, call } = await setUp();
  for (let count = 0; count < 256; count++) expect(await open(count % 2 ? 'a.txt' : 'sub')).toBe(4 + count);
  expect(await open('a.txt')).toEqual({ errno: E.MFILE });
  await call('fd_renumber', 9, 10);
  expect(await open('a.txt')).toBe(9);
});

// Only Linux lists a process's descriptors with their files.
test.runIf(process.platform === 'linux').each([
  ['closes them', ({ call }) => call('fd_close', 4)],
  ['is stopped', ({ actor }) => actor.stop()],
  ['is restored', ({ actor }, snapshot) => actor.restore(snapshot)],
])('host descriptors are closed when the guest %s', async (_, end) => {
  const wasi = await setUp();
  const file = fs.realpathSync(join(wasi.inside, 'a.txt'));
  const held = () =>
    fs.readdirSync('/proc/self/fd').filter((fd) => {
      try {
        return fs.readlinkSync(`/proc/self/fd/${fd}`) === file;
      } catch {
        return false;
      }
    });
  const snapshot = await wasi.actor.snapshot();
  await wasi.open('a.txt', { rights: WRITE, flags: 1 });
  expect(held()).not.toEqual([]);
  await end(wasi, snapshot);
  expect(held()).toEqual([]);
});
