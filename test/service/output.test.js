import { expect, test } from 'vitest';
import { serveForTest } from './support.js';

const PRINTER = `(module
  (import "wasi_snapshot_preview1" "fd_write" (func $write (param i32 i32 i32 i32) (result i32)))
  (memory (export "memory") 32)
  (func (export "print") (param $fd i32) (param $length i32)
    (i32.store (i32.const 0) (i32.const 16))
    (i32.store (i32.const 4) (local.get $length))
    (drop (call $write (local.get $fd) (i32.const 0) (i32.const 1) (i32.const 8)))))`;

async function printer({ system }, name) {
  const actor = await system.spawn(name, PRINTER);
  return async (text, fd = 1) => {
    await actor.memory.write(16, Buffer.from(text));
    await actor.call('print', [fd, Buffer.byteLength(text)]);
  };
}

const linesOf = ({ records }, name) => records.filter(({ actor }) => actor === name);

test('output is logged line by line, as text', async () => {
  const heard = [];
  const service = await serveForTest({ stderr: (bytes, name) => heard.push([name, String(bytes)]) });
  const print = await printer(service, 'p');
  await print('one\r\n"},%s\u001b[2J');
  await print(' two\n');
  await print('no end', 2);
  await expect
    .poll(() => linesOf(service, 'p'), { timeout: 9000 })
    .toMatchObject([
      { level: 'info', stream: 'stdout', msg: 'one' },
      { stream: 'stdout', msg: '"},%s\u001b[2J two' },
      { stream: 'stderr', msg: 'no end' },
    ]);
  expect(heard).toEqual([['p', 'no end']]);
});

test('a long line is cut between characters', async () => {
  const service = await serveForTest();
  await (await printer(service, 'p'))('€'.repeat(2000));
  await service.close();
  expect(linesOf(service, 'p').map(({ msg }) => msg)).toEqual(['€'.repeat(1365), '€'.repeat(635)]);
});

test('a flood is dropped and counted, and silences nobody else', async () => {
  const service = await serveForTest();
  const [loud, quiet] = [await printer(service, 'loud'), await printer(service, 'quiet')];
  await loud('x\n'.repeat(10_000));
  await quiet('hello\n');
  await service.close();
  expect(linesOf(service, 'loud')).toHaveLength(101);
  expect(linesOf(service, 'loud').at(-1)).toMatchObject({ level: 'warn', droppedBytes: 19_800 });
  expect(linesOf(service, 'quiet')).toMatchObject([{ msg: 'hello' }]);
});
