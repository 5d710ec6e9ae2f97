import fc from 'fast-check';
import { expect, test } from 'vitest';
import { packContainer } from '../../dist/apps/wire/container.js';
import { failsWith } from '../support.js';
import { mutationsOf } from './mutations.js';
import { tcpPeer } from './peers.js';
import { example, stage, take, until, wat } from './puppet.js';

const app = (imports, rest) =>
  wat(`(module ${imports} (memory (export "memory") 1) (data (i32.const 16) "t\\00") ${rest})`);
const SUBSCRIBE = '(import "env" "wasm_sub_event" (func $subscribe (param i32)))';

test('names may begin with an underscore, which comes first', async () => {
  const { system } = await stage();
  const actor = await system.spawn(
    'app',
    app(
      '(import "env" "_wasm_create_timer" (func $create (param i32 i32 i32) (result i32)))',
      `(global $id (export "id") (mut i32) (i32.const 0))
     (func (export "on_init") unreachable)
     (func (export "_on_init") (drop (call $create (i32.const 1) (i32.const 0) (i32.const 1))))
     (func (export "_on_timer_callback") (param i32) (global.set $id (local.get 0)))`,
    ),
  );
  await until(async () => expect(await actor.getGlobal('id')).toBe(1));
});

test('the start function, constructors and on_init run in order, and each may use the framework', async () => {
  const { system } = await stage();
  const step = (ms) => `(drop (call $create (i32.const ${ms}) (i32.const 0) (i32.const 0)))`;
  const actor = await system.spawn(
    'app',
    app(
      '(import "env" "wasm_create_timer" (func $create (param i32 i32 i32) (result i32)))',
      `(func $start ${step(1)}) (start $start)
     (func (export "__wasm_call_ctors") ${step(2)}) (func (export "on_init") ${step(3)})`,
    ),
  );
  expect((await actor.getState()).timers.map(({ ms }) => ms)).toEqual([1, 2, 3]);
});

test("buffers come from an AssemblyScript app's own allocator, pinned for the callback", async () => {
  const { system, lines } = await stage();
  const note = (digit) =>
    `(global.set $log (i32.add (i32.mul (global.get $log) (i32.const 10)) (i32.const ${digit})))`;
  const actor = await system.spawn(
    'app',
    app(
      `${SUBSCRIBE} (import "env" "puts" (func $puts (param i32) (result i32)))
     (import "env" "abort" (func (param i32 i32 i32 i32)))`,
      `(global $log (export "log") (mut i32) (i32.const 0))
     (func (export "__new") (param i32 i32) (result i32) ${note(1)} (i32.const 512))
     (func (export "__pin") (param i32) (result i32) ${note(2)} (local.get 0))
     (func (export "on_request") (param i32 i32) ${note(3)} (drop (call $puts (i32.const 530))))
     (func (export "__unpin") (param i32) ${note(4)})
     (func (export "on_init") (call $subscribe (i32.const 16)))`,
    ),
  );
  await system.publish('t');
  expect([await actor.getGlobal('log'), lines]).toEqual([1234, ['app: t']]);
});

test('a side module is an app like any other', async () => {
  const rig = await stage();
  await rig.system.spawn('app', new URL('../../fixtures/side-app.wasm', import.meta.url));
  const add = async () =>
    (await rig.system.request('/total', { action: 'POST', payload: { amount: 2 } })).payload;
  expect(await add()).toEqual({ total: 2 });
  await rig.reopen();
  expect(await add()).toEqual({ total: 4 });
});

test('a callback may be missing or leave out parameters, but not have other ones', async () => {
  const { system } = await stage();
  const init = '(func (export "on_init") (call $subscribe (i32.const 16)))';
  await system.spawn('deaf', app(SUBSCRIBE, init));
  const terse = await system.spawn(
    'terse',
    app(SUBSCRIBE, `${init} (func (export "on_request") (i32.store8 (i32.const 0) (i32.const 9)))`),
  );
  expect([await system.publish('t'), (await system.request('/app/deaf/x')).status]).toEqual([2, 132]);
  expect([...(await terse.memory.read(0, 1))]).toEqual([9]);
  for (const params of ['i32 i32 i32', 'i64']) {
    const spawning = system.spawn(
      'odd',
      app(SUBSCRIBE, `${init} (func (export "on_request") (param ${params}))`),
    );
    expect((await failsWith('link_failed', spawning)).message).toContain('on_request');
  }
});

test.each([
  ['unknown', 'wasm_cont_native_call', /such a function/],
  ['mistyped', 'wasm_create_timer', /imports it as/],
  ['exit', 'exit', /exit/],
])('calling an import that is %s fails that callback alone', async (_, name, why) => {
  const { system } = await stage({ onImport: undefined });
  const actor = await system.spawn(
    'app',
    app(
      `(import "env" "${name}" (func $odd (param i32)))`,
      '(func (export "on_init")) (func (export "on_request") (param i32 i32) (call $odd (i32.const 0)))',
    ),
  );
  const { status, payload } = await system.request('/app/app/x');
  expect([status, payload['error message']]).toEqual([160, expect.stringMatching(why)]);
  expect([...(await actor.memory.read(16, 1))]).toEqual([116]);
});

test("a user's imports and handler work beside the framework, with a state of their own", async () => {
  const seen = [];
  const rig = await stage({
    imports: { env: { twice: (n) => n * 2 } },
    onImport(state, { name, actorName, args: [n] }) {
      seen.push(`${actorName} ${name}`);
      return { results: [], state: state + n };
    },
  });
  const module = app(
    `${SUBSCRIBE} (import "env" "twice" (func $twice (param i32) (result i32))) (import "env" "add" (func $add (param i32)))`,
    `(func (export "on_init") (call $subscribe (i32.const 16)))
     (func (export "on_request") (param i32 i32) (call $add (call $twice (i32.const 3))))`,
  );
  await rig.system.spawn('app', module, { state: 100 });
  await rig.system.publish('t');
  await (await rig.reopen()).publish('t');
  expect([(await rig.system.actor('app').getState()).host, seen]).toEqual([112, ['app add', 'app add']]);
});

test('the examples work together', async () => {
  const { system, lines, errors } = await stage({
    sensors: [{ name: 'sensor_test1', read: () => ({ lux: 3 }) }],
  });
  const [readings, alerts] = [
    await system.subscribe('sensor/reading'),
    await system.subscribe('alert/overheat'),
  ];
  for (const name of [
    'request-handler',
    'subscriber',
    'timer',
    'publisher',
    'request-sender',
    'sensor',
    'counter',
  ])
    await system.spawn(name, example(name));
  expect(await take(readings, 1)).toMatchObject([{ payload: { lux: 3 } }]);
  expect((await take(alerts, 1))[0].payload).toEqual({ warning: 'too hot', count: 1, degrees: 71.5 });
  const expected = ['timer: tick 1', 'subscriber: alert/overheat: too hot', 'request-sender: the total is 5'];
  await until(() => expect(lines).toEqual(expect.arrayContaining(expected)));
  expect((await system.request('/alerts?x')).payload.alerts).toBeGreaterThan(0);
  expect((await system.request('/echo', { payload: { a: 'b' } })).payload).toEqual({ a: 'b' });
  expect((await system.actor('counter').getState()).screen.widgets[0].text).toBe('Count: 0');
  await system.remove('timer');
  expect(lines).toContainEqual(expect.stringMatching(/^timer: stopped after \d+ ticks$/));
  expect(errors).toEqual([]);
});

test('the connection example greets its peer and echoes it', async () => {
  const peer = await tcpPeer();
  const { system, lines } = await stage({ allowConnect: [peer.allow] });
  await system.spawn('app', example('connection'));
  expect((await system.request('/connection', { action: 'PUT', payload: peer.settings })).status).toBe(65);
  const client = await peer.client();
  client.socket.end('again');
  await until(() => expect(client).toMatchObject({ text: 'hello\nagain', ended: true }));
  expect(lines).toEqual(['app: the connection has closed']);
});

test("the header reads the host's containers, and survives damaged ones", async () => {
  const { system, errors } = await stage();
  await system.spawn('app', example('request-handler'));
  const add = (payload) =>
    system.request('/total', { action: 'POST', payload, format: 99, timeoutMs: 50_000 });
  const others = { text: 'x', bytes: Uint8Array.of(1), big: 1n };
  for (const amount of [-3, 0.5, 2n ** 40n, true, 'ignored']) await add({ ...others, amount });
  expect((await system.request('/total')).payload.total).toBe(2 ** 40 - 0.5);
  const damaged = fc.sample(mutationsOf(packContainer({ ...others, amount: 1 })), { seed: 1, numRuns: 200 });
  const statuses = await Promise.all(damaged.map(async (bytes) => (await add(bytes)).status));
  expect([new Set(statuses), errors]).toEqual([new Set([68]), []]);
});
