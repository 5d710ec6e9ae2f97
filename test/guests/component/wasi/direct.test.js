import { expect, test } from 'vitest';
import { failsWith, startForTest } from '../../../support.js';
import { gather } from './support.js';

const DIRECT = 'fixtures/components/wasi-direct.wasm';
const ok = (val) => ({ tag: 'ok', val });
const err = (tag) => ({ tag: 'err', val: { tag } });

test('streams skip, splice and write zeroes', async () => {
  const stdout = gather();
  const { exports } = await startForTest(DIRECT, { stdin: '0123456789', stdout });
  const { InputStream, OutputStream } = exports.streams;
  const [input, output] = [await exports.stdin.getStdin(), await exports.stdout.getStdout()];
  expect(await InputStream.blockingSkip(input, 4n)).toEqual(ok(4n));
  expect(await OutputStream.blockingSplice(output, input, 2n)).toEqual(ok(2n));
  expect(await OutputStream.writeZeroes(output, 2n)).toEqual(ok());
  expect(await OutputStream.blockingSplice(output, input, 2n ** 64n - 1n)).toEqual(ok(4n));
  expect(await OutputStream.blockingSplice(output, input, 1n)).toEqual(err('closed'));
  expect(stdout.text).toBe('45\0\u00006789');
  await failsWith('limit_exceeded', OutputStream.writeZeroes(output, 2n ** 64n - 1n));
});

test('headers ignore case, refuse bad syntax, and are apart from their clones', async () => {
  const { Fields } = (await startForTest(DIRECT)).exports.http;
  const values = [Uint8Array.of(0x31), Uint8Array.of(0xe9)];
  const fields = await Fields();
  expect(await Fields.set(fields, 'X-Count', values)).toEqual(ok());
  expect(await Fields.set(fields, 'X-Count', [Buffer.from('1\r\nHost: other')])).toEqual(
    err('invalid-syntax'),
  );
  expect(await Fields.set(fields, 'no name', [])).toEqual(err('invalid-syntax'));
  const clone = await Fields.clone(fields);
  expect(await Fields.delete(fields, 'x-COUNT')).toEqual(ok());
  expect([await Fields.get(fields, 'x-count'), await Fields.get(clone, 'x-count')]).toEqual([[], values]);
});

test('a restore takes back a change to the options of a request', async () => {
  const actor = await startForTest(DIRECT);
  const { RequestOptions } = actor.exports.http;
  const options = await RequestOptions();
  await RequestOptions.setConnectTimeout(options, 5n);
  const snapshot = await actor.snapshot();
  await RequestOptions.setConnectTimeout(options, undefined);
  expect(await RequestOptions.connectTimeout(options)).toBeUndefined();
  await actor.restore(snapshot);
  expect(await RequestOptions.connectTimeout(options)).toBe(5n);
});

test('a negative length is past the limit, and is not blamed on the host', async () => {
  const { exports } = await startForTest(DIRECT);
  expect((await failsWith('limit_exceeded', exports.random.getRandomBytes(-1n))).message).toContain(
    'random bytes',
  );
});
