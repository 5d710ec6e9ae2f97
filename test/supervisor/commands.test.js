import { pack, unpack } from 'msgpackr';
import { expect, test } from 'vitest';
import { startForTest } from '../support.js';
import { counting, plain } from './guests.js';

const guest = `(module
  (import "env" "ask" (func $ask (param i32) (result i32)))
  (memory 1) (table funcref (elem $ask))
  (export "ask" (func $ask))
  (func (export "wide") (param i64 f64) (result i64 f64) (local.get 0) (local.get 1))
  (func (export "trap") unreachable)
  (func (export "malloc") (param i32) (result i32) (i32.const 64))
  (func (export "free") (param i32)))`;

async function connect(source) {
  const actor = await startForTest(source, { onImport: counting });
  return { actor, send: async (command) => unpack(await actor.send(pack(command))) };
}

test('a raw call of fac(5) gives 120', async () => {
  const { send } = await connect(plain);
  expect(await send({ op: 'call', target: 'fac', args: [5] })).toEqual({ results: [120] });
});

test('raw calls reach tables and imports, and keep 64-bit values', async () => {
  const { actor, send } = await connect(guest);
  expect(await send({ op: 'call', target: 0, args: [4] })).toEqual({ results: [4] });
  expect(actor.state).toBe(1);
  const args = [-(2n ** 63n), Number.NaN];
  expect(await send({ op: 'call', target: 'wide', args })).toEqual({ results: args });
});

test('raw commands reach memory', async () => {
  const { send } = await connect(guest);
  expect(await send({ op: 'size' })).toEqual({ results: [65536] });
  expect(await send({ op: 'malloc', size: 2 })).toEqual({ results: [64] });
  expect(await send({ op: 'write', offset: 64, bytes: Buffer.from('hi') })).toEqual({ results: [] });
  const [image] = (await send({ op: 'serialize' })).results;
  await send({ op: 'write', offset: 64, bytes: Buffer.from('no') });
  expect(await send({ op: 'deserialize', bytes: image })).toEqual({ results: [] });
  expect(Buffer.from((await send({ op: 'read', offset: 64, length: 2 })).results[0]).toString()).toBe('hi');
  expect(await send({ op: 'free', pointer: 64 })).toEqual({ results: [] });
});

test.each([
  ['wasm_trap', { op: 'call', target: 'trap', args: [] }],
  ['function_not_found', { op: 'call', target: 'missing', args: [] }],
  ['out_of_bounds', { op: 'read', offset: 65536, length: 1 }],
  ['invalid_args', { op: 'call', target: 'ask', args: ['1'] }],
  ['invalid_args', { op: 'read' }],
  ['invalid_args', { op: 'dance' }],
  ['invalid_args', null],
])('the reply is the error %s for %j', async (code, command) => {
  const { send } = await connect(guest);
  expect(await send(command)).toEqual({ error: { code, message: expect.any(String) } });
});

test.each(['', 'c1', '82a26f70', 'ddffffffff', '68656c6c6f'])(
  'the garbage %j is invalid_args',
  async (hex) => {
    const { actor } = await connect(guest);
    expect(unpack(await actor.send(Buffer.from(hex, 'hex'))).error.code).toBe('invalid_args');
  },
);

test('a raw command takes its turn, and is read, when it is sent', async () => {
  const { actor } = await connect(plain);
  const bytes = Buffer.from(pack({ op: 'call', target: 'next', args: [] }));
  const calls = [actor.exports.next(), actor.send(bytes).then(unpack), actor.exports.next()];
  bytes.fill(0);
  expect(await Promise.all(calls)).toEqual([1, { results: [2] }, 3]);
});

test('a raw reply keeps the sign of -0', async () => {
  const { send } = await connect('(module (func (export "f") (result f64) (f64.const -0)))');
  expect(await send({ op: 'call', target: 'f' })).toEqual({ results: [-0] });
});
