import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { failsWith } from '../../../support.js';
import { folders } from '../../wasi/support.js';
import { FileError, OK, startGuest } from './support.js';

test('a stream outlives its descriptor, and holds up a snapshot until it is closed', async () => {
  const { preopens, inside } = folders();
  const actor = await startGuest({ preopens });
  const { exports } = actor;
  expect(await exports.open('a.txt', true)).toBe(OK);
  expect(await exports.write('bet')).toBe(true);
  expect(readFileSync(join(inside, 'a.txt'), 'utf8')).toBe('alphabet');
  expect(await exports.open('sub/b.txt', false)).toBe(OK);
  expect([await exports.read(3n), await exports.read(9n), await exports.read(9n)]).toEqual([
    'bet',
    'a',
    '<closed>',
  ]);
  const { message } = await failsWith('unsupported_feature', actor.snapshot());
  expect(message).toMatch(/the file .\/data\/a.txt., the file .\/data\/sub\/b.txt./);
  await exports.close();
  expect((await actor.snapshot()).length).toBeGreaterThan(0);
});

test('a guest stays inside its preopen, and changes nothing in a read-only one', async () => {
  const { inside, secret } = folders();
  symlinkSync('../secret', join(inside, 'link'));
  const { exports } = await startGuest({ preopens: { '/data': { path: inside, readOnly: true } } });
  for (const path of ['../secret', secret, 'link'])
    expect(await exports.open(path, false)).toBe(FileError.notPermitted);
  for (const path of ['', 'absent']) expect(await exports.open(path, false)).toBe(FileError.noEntry);
  expect(await exports.open('a/'.repeat(3000), false)).toBe(FileError.nameTooLong);
  for (const path of ['a.txt', 'new']) expect(await exports.open(path, true)).toBe(FileError.readOnly);
});

test('closed files do not count against the limit, and open ones do', async () => {
  const { exports } = await startGuest({ preopens: folders().preopens });
  const open = () => exports.open('a.txt', false);
  await Promise.all([open(), exports.close()]);
  expect(await Promise.all(Array.from({ length: 257 }, open))).toEqual([
    ...Array(256).fill(OK),
    FileError.quota,
  ]);
});

test('a preopen and its listing move by the guest path', async () => {
  const { inside, outside, preopens } = folders();
  const names = Array.from({ length: 300 }, (_, index) => `file-${index}`);
  for (const name of names) writeFileSync(join(inside, name), '');
  const first = await startGuest({ preopens });
  const head = await first.exports.nextEntry();
  const snapshot = await first.snapshot();
  expect((await failsWith('invalid_snapshot', startGuest({ snapshot }))).message).toContain('/data');
  const { exports } = await startGuest({ snapshot, preopens: { '/other': outside, ...preopens } });
  const rest = await Promise.all(Array.from({ length: 302 }, () => exports.nextEntry()));
  expect([head, ...rest].sort()).toEqual(['', 'a.txt', 'sub', ...names].sort());
  expect(await exports.open('a.txt', false)).toBe(OK);
});
