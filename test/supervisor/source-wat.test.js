import { expect, test } from 'vitest';
import { compile } from 'wasm-actors';
import { failsWith, runScript, startForTest } from '../support.js';

const WAT = ';; größe\n(module\n  (memory 1)\n  (data (i32.const 0) "Grüße 🙂"))\n';
const utf16 = (text) => Buffer.from(text, 'utf16le');

test.each([
  ['a string', WAT],
  ['a string with a BOM', `\ufeff${WAT}`],
  ['UTF-8', Buffer.from(WAT)],
  ['UTF-8 with a BOM', Buffer.from(`\ufeff${WAT}`)],
  ['UTF-16LE', utf16(`\ufeff${WAT}`)],
  ['UTF-16BE', utf16(`\ufeff${WAT}`).swap16()],
  ['UTF-16LE without a BOM', utf16(WAT)],
  ['UTF-16BE without a BOM', utf16(WAT).swap16()],
  ['CRLF', Buffer.from(WAT.replaceAll('\n', '\r\n'))],
  ['CR', Buffer.from(WAT.replaceAll('\n', '\r'))],
  ['a Latin-1 comment', Buffer.concat([Buffer.from(';; é\n', 'latin1'), Buffer.from(WAT)])],
])('accepts WAT as %s', async (_, source) => {
  const actor = await startForTest(source);
  expect(await actor.memory.readString(0)).toBe('Grüße 🙂');
});

test('does not guess the code page of a string', async () => {
  const source = Buffer.from('(module (memory 1)\n(data (i32.const 0) "é"))', 'latin1');
  expect((await failsWith('invalid_wasm', compile(source))).message).toMatch(/not UTF-8.*line 2/);
});

test.each([
  ['(module\r\n  (func i32.nope))', /line 2, column 9: .*i32\.nope/],
  ['(module\n  (func (call $gone)))', /line 2, column 15: .*\$gone/],
  ['(module\n  (func (result i32) (i64.const 1)))', /line 2, column \d+: type mismatch/],
  ['(module\n  (func', /line 2, column \d+: .*EOF/],
])('gives the line and column of the fault in %j', async (source, message) => {
  expect((await failsWith('invalid_wasm', compile(source))).message).toMatch(message);
});

const nested = (open, close, depth) => `(module (func ${open.repeat(depth)}${close.repeat(depth)}))`;

test.each([
  ['(block ', ')'],
  ['loop ', 'end '],
  ['i32.const 1 if ', 'end '],
  ['(if (i32.const 1) (then) (else ', '))'],
  ['(try (do ', '))'],
])('takes %j nested up to the limit, and refuses it beyond', async (open, close) => {
  expect((await compile(nested(open, close, 125))).exports).toEqual([]);
  const { message } = await failsWith('limit_exceeded', compile(nested(open, close, 300)));
  expect(message).toContain('128 levels');
});

test('brackets in comments and strings, and blocks in a row, are no nesting', async () => {
  const deep = '( block '.repeat(200);
  const { exports } = await compile(`(module ;; ${deep}
    (; (; ;) ${deep} ;) (memory 1) (data (i32.const 0) "\\"${deep}")
    (func (export "f") ${'block end (block) '.repeat(200)}))`);
  expect(exports).toHaveLength(1);
});

test('assembling prints nothing and leaves the process as it was', async () => {
  const outcome = await runScript(`
    const { compile } = await import('wasm-actors');
    const before = process.eventNames().length;
    await compile('(module)');
    await compile('(module (oops))').catch(() => {});
    console.log(process.eventNames().length - before);`);
  expect(outcome).toEqual({ code: 0, stdout: '0\n', stderr: '' });
});
