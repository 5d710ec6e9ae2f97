import fc from 'fast-check';
import { expect, test } from 'vitest';
import { failsWith } from '../../support.js';
import { startLibc, words } from './support.js';

test('searches and comparisons agree with those of JavaScript', async () => {
  const { c } = await startLibc();
  const text = fc.string({ unit: fc.constantFrom(...'abB'), maxLength: 12 });
  const pointer = (index) => (index < 0 ? 0 : 1024 + index);
  const order = (a, b) => (a < b ? -1 : Number(a > b));
  const run = (a, inside) => [...a, undefined].findIndex((char) => !char || !inside(char));
  const agrees = async (a, b, n) => {
    const [x, y] = [a.slice(0, n), b.slice(0, n)];
    const least = Math.min(a.length, b.length);
    expect(await c.strlen(a)).toBe(a.length);
    expect(await c.strstr(a, y)).toBe(pointer(a.indexOf(y)));
    expect(await c.strchr(a, 66)).toBe(pointer(a.indexOf('B')));
    expect(await c.strchr(a, 0)).toBe(pointer(a.length));
    expect(await c.memchr(a, 256 + 66, x.length)).toBe(pointer(x.indexOf('B')));
    expect(await c.strspn(a, y)).toBe(run(a, (char) => y.includes(char)));
    expect(await c.strcspn(a, y)).toBe(run(a, (char) => !y.includes(char)));
    expect(Math.sign(await c.strcmp(a, b))).toBe(order(a, b));
    expect(Math.sign(await c.strncmp(a, b, n))).toBe(order(x, y));
    expect(Math.sign(await c.strncasecmp(a, b, n))).toBe(order(x.toLowerCase(), y.toLowerCase()));
    expect(Math.sign(await c.memcmp(a, b, least))).toBe(order(a.slice(0, least), b.slice(0, least)));
  };
  await fc.assert(fc.asyncProperty(text, text, fc.nat(5), agrees), { seed: 4, numRuns: 200 });
  expect(await c.strstr('aabaabaaab', 'aabaaab')).toBe(1027);
  expect(await c.strcmp('é', 'z')).toBeGreaterThan(0);
});

test('copies', async () => {
  const { actor, c } = await startLibc();
  const after = async (call) => [await call, Buffer.from(await actor.memory.read(64, 6)).toString()];
  expect(await after(c.memset(64, 256 + 46, 6))).toEqual([64, '......']);
  expect(await after(c.strncpy(64, 'abc', 2))).toEqual([64, 'ab....']);
  expect(await after(c.strncpy(64, 'x', 3))).toEqual([64, 'x\0\0...']);
  expect(await after(c.strcpy(64, 'abc'))).toEqual([64, 'abc\0..']);
  expect(await after(c.stpcpy(64, 'abcd'))).toEqual([68, 'abcd\0.']);
  expect(await after(c.memmove(65, 64, 4))).toEqual([65, 'aabcd.']);
  expect(await after(c.memcpy(64, 'xy', 2))).toEqual([64, 'xybcd.']);
  expect(await after(c.emscripten_memcpy_big(69, 'z', 1))).toEqual([69, 'xybcdz']);
  expect(await actor.memory.readString(await c._strdup('twin'))).toBe('twin');
  expect(await c._strlen('four')).toBe(4);
});

test.each([
  ['strtol', ' \t-42x', 10, -42, 5],
  ['strtol', '+0x1F', 0, 31, 5],
  ['strtol', '0xg', 16, 0, 1],
  ['strtol', '0178', 0, 15, 3],
  ['strtol', 'Zz', 36, 1295, 2],
  ['strtol', ' -', 10, 0, 0],
  ['strtol', '1', 1, 0, 0],
  ['strtol', '2147483648', 10, 2 ** 31 - 1, 10],
  ['strtol', `-${'9'.repeat(400)}`, 10, -(2 ** 31), 401],
  ['strtoul', '4294967294', 10, -2, 10],
  ['strtoul', '4294967296', 10, -1, 10],
  ['strtoul', '-2', 10, -2, 2],
])('%s of %.12s in base %i', async (name, text, base, value, length) => {
  const { actor, c } = await startLibc();
  expect(await c[name](text, 64, base)).toBe(value);
  expect(new Uint8Array(await actor.memory.read(64, 4))).toEqual(words(1024 + length));
});

test('characters are classed as in the C locale', async () => {
  const { c } = await startLibc();
  const codes = Array.from({ length: 257 }, (_, i) => i - 1);
  const over = (func) => Promise.all(codes.map((code) => func(code)));
  const where = (pattern) => codes.map((code) => Number(pattern.test(String.fromCharCode(code))));
  const classes = {
    isupper: /[A-Z]/,
    isalpha: /[A-Za-z]/,
    isalnum: /[A-Za-z\d]/,
    isdigit: /\d/,
    isxdigit: /[\dA-Fa-f]/,
    isspace: /[ \t-\r]/,
    isgraph: /[!-~]/,
    isprint: /[ -~]/,
  };
  for (const [name, pattern] of Object.entries(classes))
    expect(await over(c[name]), name).toEqual(where(pattern));
  expect(await over(c.tolower)).toEqual(where(/[A-Z]/).map((is, i) => codes[i] + is * 32));
  expect(await over(c.toupper)).toEqual(where(/[a-z]/).map((is, i) => codes[i] - is * 32));
  expect(await c.atoi(' 017')).toBe(17);
});

test('what reaches past the memory fails by name, and the actor lives on', async () => {
  const { actor, c } = await startLibc();
  await actor.memory.write(65533, Buffer.from('123'));
  const calls = {
    strlen: [65533],
    strcmp: ['1234', 65533],
    strchr: [65533, 120],
    strstr: [65533, 'x'],
    atoi: [65533],
    memset: [1, 0, -1],
    memcpy: [0, 65533, 4],
    strcpy: [65533, 'abc'],
    strncmp: [-1, 0, 1],
    puts: [70000],
  };
  for (const [name, args] of Object.entries(calls))
    expect((await failsWith('out_of_bounds', c[name](...args))).message).toContain(`env.${name}`);
  expect(await c.strncmp(65533, '123', 3)).toBe(0);
  expect(await c.memchr(65533, 51, -1)).toBe(65535);
});

test('work costs fuel by its length', async () => {
  const { actor, c } = await startLibc({ limits: { fuel: 4000 } });
  await failsWith('out_of_fuel', c.memset(4096, 32, 60000));
  expect([...(await actor.memory.read(4096, 1))]).toEqual([0]);
  await actor.memory.write(4096, Buffer.alloc(60000, 32));
  const calls = {
    strlen: [4096],
    strcmp: [4096, 4096],
    memcmp: [4096, 4096, 60000],
    memchr: [4096, 1, 60000],
    strstr: [4096, 'x'],
    strspn: [4096, ' '],
    atoi: [4096],
    puts: [4096],
    printf: ['%60000d', words(1)],
    calloc: [1, 60000],
  };
  for (const [name, args] of Object.entries(calls)) await failsWith('out_of_fuel', c[name](...args));
  expect(await c.strlen('cheap')).toBe(5);
});
