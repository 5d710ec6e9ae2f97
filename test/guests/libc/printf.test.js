import fc from 'fast-check';
import { expect, test } from 'vitest';
import { failsWith, startForTest } from '../../support.js';
import { startLibc, words } from './support.js';

const double = (value) => new Uint8Array(Float64Array.of(value).buffer);
const bytes = (length) => fc.uint8Array({ minLength: length, maxLength: length });

/** A conversion with the bytes of its argument, with only the flags that C defines for it. */
function conversions(letters, flags, sizes, argument) {
  return fc
    .tuple(
      fc.subarray([...flags]),
      fc.oneof(fc.constant(''), fc.integer({ min: 1, max: 40 })),
      fc.oneof(
        fc.constantFrom('', '.', '.0', '.1', '.330'),
        fc.nat(25).map((count) => `.${count}`),
      ),
      fc.constantFrom(...sizes),
      fc.constantFrom(...letters),
      argument,
    )
    .map(([set, ...rest]) => ({ argument: rest.pop(), format: `<%${set.join('')}${rest.join('')}>` }));
}

const integers = fc.oneof(
  bytes(8),
  fc.integer({ min: -2, max: 9 }).map((n) => words(n, n >> 31)),
);
const ties = fc.tuple(fc.integer({ min: -99999, max: 99999 }), fc.constantFrom(1, 2, 8, 10, 64, 1000, 1e9));
const doubles = fc.oneof(
  bytes(8),
  fc
    .oneof(
      fc.double(),
      ties.map(([n, d]) => n / d),
    )
    .map(double),
);
const SIZES = ['', 'hh', 'h', 'l', 'll', 'j', 'z', 't'];

test.each([
  ['signed integers', conversions('di', '-+ 0', SIZES, integers), 500],
  ['unsigned integers', conversions('uoxX', '-#0', SIZES, integers), 500],
  ['doubles', conversions('eEfFgG', '-+ #0', ['', 'l'], doubles), 2000],
  ['long doubles', conversions('eEgG', '-+ #0', ['L'], bytes(16)), 100],
])('%s come out as from a real C library', async (_, cases, numRuns) => {
  const real = await startForTest('fixtures/printf.wasm', { onImport: () => expect.unreachable() });
  const { actor } = await startLibc();
  const at = await real.exports.scratch();
  async function print({ memory }, snprintf, base, { format, argument }) {
    memory.write(base, argument);
    memory.write(base + 16, Buffer.from(`${format}\0`));
    return Promise.all([snprintf(base + 128, 4096, base + 16, base), memory.readString(base + 128)]);
  }
  const agrees = async (one) => {
    expect(await print(actor, actor.exports.c_snprintf, 1024, one)).toEqual(
      await print(real, real.exports.snprintf, at, one),
    );
  };
  await fc.assert(fc.asyncProperty(cases, agrees), { seed: 4, numRuns });
});

test.each([
  ['%*d|%-*d|%*d|', words(4, 1, 3, 2, -3, 3), '   1|2  |3  |'],
  ['%.*d|%.*d', words(3, 1, -1, 0), '001|0'],
  ['%p %p %6p', words(16, 0, 255), '0x10 (nil)   0xff'],
  ['%s %.2s|', words(0, 0), '(null) |'],
  ['%.3s|%8.2s|', words(1024, 1024), '%.3|      %.|'],
  ['%c%3c%-3c|', words(65, 66, 67), 'A  BC  |'],
  ['100%% %y %5k %d %', words(7), '100% %y %5k 7 %'],
  ['a%nb%d', words(1024, 7), 'ab7'],
  ['%ls %d', words(1024, 7), '%ls 7'],
  ['%d %lld', words(1, 99, 2, 0), '1 2'],
  ['é%4s', words(0), 'é(null)'],
  ['%a', double(0.1), '0x1.999999999999ap-4'],
  ['%.0A', double(1.5), '0X2P+0'],
  ['%012.2a', double(-1), '-0x001.00p+0'],
  ['%a', double(5e-324), '0x0.0000000000001p-1022'],
  ['no arguments', 0, 'no arguments'],
])('printf of %j', async (format, args, expected) => {
  const { c, printed } = await startLibc();
  expect(await c.printf(format, args)).toBe(Buffer.byteLength(expected));
  expect(printed).toEqual([expected]);
});

test('the family writes to stdout or to memory', async () => {
  const { actor, c, printed } = await startLibc();
  for (const name of ['vprintf', 'iprintf', '__small_printf']) await c[name]('%d', words(5));
  expect([await c.puts('line'), await c.putchar(0x141)]).toEqual([5, 1]);
  expect(printed.join('')).toBe('555line\nA');

  const after = async (call) => [await call, await actor.memory.readString(64)];
  expect(await after(c.sprintf(64, '%05d', words(42)))).toEqual([5, '00042']);
  expect(await after(c.vsnprintf(64, 0, '%d', words(1234)))).toEqual([4, '00042']);
  expect(await after(c.snprintf(64, 3, '%d', words(1234)))).toEqual([4, '12']);
  expect(await after(c.snprintf(64, -1, '%d', words(1234)))).toEqual([4, '1234']);
  expect(await after(c.vsprintf(64, '', 0))).toEqual([0, '']);
});

test('a string with a precision needs no NUL', async () => {
  const { actor, c, printed } = await startLibc();
  await actor.memory.write(65534, Buffer.from('ab'));
  await c.printf('%.2s', words(65534));
  expect(printed).toEqual(['ab']);
  await failsWith('out_of_bounds', c.printf('%.3s', words(65534)));
  await failsWith('out_of_bounds', c.printf('%d', 65534));
  await failsWith('out_of_bounds', c.sprintf(65534, 'ab', 0));
});

test.each([
  '%2000000000d',
  '%.2000000000d',
  '%.2000000000f',
  '%*d',
  `%${'9'.repeat(400)}c`,
  '%9000000d%9000000d',
])('a huge field is refused: %.20s', async (format) => {
  const { c, printed } = await startLibc();
  const error = await failsWith('limit_exceeded', c.printf(format, words(-(2 ** 31), 1)));
  expect(error.message).toContain('widths');
  expect(printed).toEqual([]);
  expect(await c.snprintf(0, 0, '%1000000d', words(1))).toBe(1_000_000);
});
