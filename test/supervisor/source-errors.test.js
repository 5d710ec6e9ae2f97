import { chmodSync, truncateSync } from 'node:fs';
import { dirname } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { compile } from 'wasm-actors';
import { scratchFile } from '../scratch.js';
import { failsWith } from '../support.js';
import { ANSWER, answer, binary } from '../wasm/binary.js';

const LIMIT = 128 * 2 ** 20;
const raw = (text) => Buffer.from(text, 'latin1');

test.each([
  ['is empty', 'invalid_wasm', ''],
  ['is empty', 'invalid_wasm', '\ufeff \r\n'],
  ['HTML', 'invalid_wasm', '\n<!DOCTYPE html><html><body>Not found</body></html>'],
  ['Git LFS pointer', 'invalid_wasm', 'version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n'],
  ['gzip', 'invalid_wasm', gzipSync(ANSWER)],
  ['zstd', 'invalid_wasm', raw('(\xb5/\xfd\x04')],
  ['zip archive', 'invalid_wasm', raw('PK\x03\x04\x14\0')],
  ['native program', 'invalid_wasm', raw('\x7fELF\x02\x01')],
  ['base64', 'invalid_wasm', Buffer.from(ANSWER).toString('base64')],
  ['unknown WebAssembly version', 'invalid_wasm', raw('\0asm\x02\0\0\0')],
  ['begins with "404: Not Found"', 'invalid_wasm', '404: Not Found'],
  ['wasm-tools parse', 'unsupported_feature', '(component (core module))'],
  ['WAMR', 'unsupported_feature', raw('\0aot\x03\0\0\0')],
])('says of a file: %s', async (words, code, contents) => {
  const { message } = await failsWith(code, compile(scratchFile('guest.wasm', contents)));
  expect(message).toContain(words);
  expect(message).toContain('guest.wasm');
});

test('a binary cut anywhere is called cut off, unless what is left is a whole module', async () => {
  const whole = [binary().length, binary(answer.type).length];
  for (let length = 1; length < ANSWER.length; length++) {
    if (whole.includes(length)) continue;
    const { message } = await failsWith('invalid_wasm', compile(ANSWER.subarray(0, length)));
    expect(message).toContain(`cut off after ${length} bytes`);
  }
});

test('a missing path and a directory are told apart, and keep their cause', async () => {
  const file = scratchFile('a.wasm', ANSWER);
  for (const [path, words, code] of [
    [`${file}.missing`, 'no such file', 'ENOENT'],
    [dirname(file), 'is a directory', 'EISDIR'],
  ]) {
    const error = await failsWith('invalid_wasm', compile(path));
    expect(error.message).toContain(words);
    expect(error.cause.code).toBe(code);
  }
});

test.skipIf(!process.getuid?.())('an unreadable file says so (root can read any)', async () => {
  const path = scratchFile('a.wasm', ANSWER);
  chmodSync(path, 0);
  expect((await failsWith('invalid_wasm', compile(path))).message).toContain('permission denied');
});

test.each([[undefined], [null], [7], [[0, 97]], [{ id: 'ab', imports: [], exports: [] }]])(
  'rejects %j as a source',
  async (source) => {
    expect((await failsWith('invalid_wasm', compile(source))).message).toContain('Give the bytes');
  },
);

test('a URL that is no file is not fetched', async () => {
  const { message } = await failsWith('invalid_wasm', compile(new URL('data:application/wasm,')));
  expect(message).toContain('not the URL of a local file');
});

test('a detached buffer is empty', async () => {
  const bytes = ANSWER.slice();
  structuredClone(bytes, { transfer: [bytes.buffer] });
  expect((await failsWith('invalid_wasm', compile(bytes))).message).toContain('is empty');
});

test('bytes and files past 128 MiB are refused', async () => {
  const path = scratchFile('big.wasm', ANSWER);
  truncateSync(path, LIMIT + 1);
  expect((await failsWith('limit_exceeded', compile(path))).message).toContain('128 MiB');
  await failsWith('limit_exceeded', compile(new Uint8Array(LIMIT + 1)));
});

test.skipIf(process.platform === 'win32')('an endless device is refused (Windows has none)', async () => {
  await failsWith('limit_exceeded', compile('/dev/zero'));
});
