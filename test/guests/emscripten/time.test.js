import fc from 'fast-check';
import { expect, test } from 'vitest';
import { failsWith } from '../../support.js';
import { startPassing } from './support.js';

const TM = 64;
const STRFTIME = { strftime: 'i32 i32 i32 i32 -> i32' };

function fieldsOf(seconds) {
  const date = new Date(seconds * 1000);
  const newYear = new Date(date).setUTCMonth(0, 1);
  const parts = ['Seconds', 'Minutes', 'Hours', 'Date', 'Month'].map((part) => date[`getUTC${part}`]());
  return [...parts, date.getUTCFullYear() - 1900, date.getUTCDay(), (date - newYear) / 864e5, 0];
}

test("the calendar agrees with JavaScript's, in both directions", async () => {
  const { c, ints } = await startPassing({ _localtime_js: 'i64 i32', _mktime_js: 'i32 -> i64' });
  const instants = fc.oneof(fc.integer(), fc.integer({ min: -8e12, max: 8e12 }));
  const property = fc.asyncProperty(instants, async (seconds) => {
    await c._localtime_js(seconds, TM);
    expect(await ints(TM, 9)).toEqual(fieldsOf(seconds));
    expect(await c._mktime_js(TM)).toBe(BigInt(seconds));
  });
  await fc.assert(property, { seed: 4, numRuns: 300, examples: [[951782400], [-1], [4107542399]] });
});

test('a time comes by pointer or as two halves, and goes back as two', async () => {
  const split = await startPassing({
    _gmtime_js: 'i32 i32 i32',
    _timegm_js: 'i32 -> i32',
    getTempRet0: '-> i32',
  });
  await split.c._gmtime_js(-5, 1, TM);
  expect(await split.ints(TM, 9)).toEqual(fieldsOf(2 ** 33 - 5));
  expect([await split.c._timegm_js(TM), await split.c.getTempRet0()]).toEqual([-5, 1]);

  const old = await startPassing(
    { _gmtime_js: 'i32 i32' },
    '(memory 1) (data (i32.const 8) "\\ff\\ff\\ff\\ff\\07")',
  );
  await old.c._gmtime_js(8, TM);
  expect(await old.ints(TM, 9)).toEqual(fieldsOf(-1));
});

test('mktime brings fields into range, and refuses a year that is too large', async () => {
  const { actor, c, ints } = await startPassing({ _mktime_js: 'i64 -> i64' }, '(memory i64 1)');
  const mktime = async (...fields) => {
    await actor.memory.write(TM, new Uint8Array(Int32Array.from(fields).buffer));
    return Number(await c._mktime_js(TM));
  };
  const seconds = Date.UTC(2024, -3, 400, -1, 61, 61) / 1000;
  expect(await mktime(61, 61, -1, 400, -3, 124)).toBe(seconds);
  expect(await ints(TM, 9)).toEqual(fieldsOf(seconds));
  expect(await mktime(0, 0, 0, 1, 12, 2 ** 31 - 1)).toBe(-1);
});

test.each([
  [
    '2024-02-29T13:04:05Z',
    '%a %A %b %B %C %d %H %I %j %m %M %p %S %y %Y',
    'Thu Thursday Feb February 20 29 13 01 060 02 04 PM 05 24 2024',
  ],
  [
    '2024-03-03T00:04:05Z',
    '%c|%D|%F|%r|%R|%x|%X',
    'Sun Mar  3 00:04:05 2024|03/03/24|2024-03-03|12:04:05 AM|00:04|03/03/24|00:04:05',
  ],
  ['2021-01-03T00:00:00Z', '%G %g %V %U %W %u %w', '2020 20 53 01 00 7 0'],
  ['2024-12-30T00:00:00Z', '%G %g %V %U %W %u %w', '2025 25 01 52 53 1 1'],
  ['1970-01-02T03:00:00Z', '%s %z %Z %-d %_m %Ey %k %%d %q é%n%', '97200 +0000 UTC 2  1 70  3 %d %q é\n%'],
])('strftime of %s with %s', async (instant, format, expected) => {
  const { actor, c } = await startPassing({ _gmtime_js: 'i64 i32', ...STRFTIME });
  await c._gmtime_js(Date.parse(instant) / 1000, TM);
  await actor.memory.write(1000, Buffer.from(format));
  const length = Buffer.byteLength(expected);
  expect(await c.strftime(2000, length, 1000, TM)).toBe(0);
  expect(await c.strftime(2000, length + 1, 1000, TM)).toBe(length);
  expect(await actor.memory.readString(2000)).toBe(expected);
});

test('strftime is paid for, and checks its pointers', async () => {
  const { actor, c } = await startPassing(STRFTIME, undefined, { limits: { fuel: 10_000 } });
  await actor.memory.write(1000, Buffer.from('%c'.repeat(5000)));
  await failsWith('out_of_fuel', c.strftime(0, 9, 1000, TM));
  await failsWith('out_of_bounds', c.strftime(0, 9, 10_990, 65_530));
});

test('the clocks tell the time, and the zone is UTC', async () => {
  const { actor, c, ints } = await startPassing({
    emscripten_date_now: '-> f64',
    emscripten_get_now: '-> f64',
    emscripten_sleep: 'i32',
    time: 'i32 -> i32',
    gettimeofday: 'i32 i32 -> i32',
    clock_gettime: 'i32 i32 -> i32',
    clock: '-> i32',
    _tzset_js: 'i32 i32 i32 i32',
  });
  const before = Math.floor(Date.now() / 1000);
  const [began, ticks] = [await c.emscripten_get_now(), await c.clock()];
  await Promise.all([c.gettimeofday(8, 0), c.clock_gettime(0, 16), c.emscripten_sleep(5)]);
  const [first, , second] = await ints(8, 4);
  const times = [first, second, await c.time(0), (await c.emscripten_date_now()) / 1000];
  expect(times.filter((seconds) => !(seconds >= before && seconds <= Date.now() / 1000))).toEqual([]);
  expect((await c.emscripten_get_now()) - began).toBeGreaterThan(4.9);
  expect((await c.clock()) - ticks).toBeGreaterThan(4900);
  expect(await c.clock_gettime(99, 16)).toBe(-1);
  await c._tzset_js(8, 16, 100, 200);
  expect([await ints(8, 1), await ints(16, 1), await actor.memory.readString(100)]).toEqual([
    [0],
    [0],
    'UTC',
  ]);
});
