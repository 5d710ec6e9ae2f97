import { expect, test } from 'vitest';
import { effectful, global, pure, start } from 'wasm-actors';
import { failsWith, startForTest } from '../support.js';

const GUEST = `(module
  (import "console" "v1" (global $v1 i32))
  (import "console" "count" (global $count (mut i32)))
  (import "console" "add42" (func $add42 (param i32) (result i32)))
  (import "console" "log" (func $log (param i32)))
  (import "console" "print" (func $print (param i32 i32)))
  (memory 1) (data (i32.const 0) "hi")
  (export "add42" (func $add42))
  (func (export "both") (result i32) (i32.add (global.get $v1) (global.get $count)))
  (func (export "logged") (param i32) (result i32)
    (global.set $count (i32.add (local.get 0) (i32.const 1)))
    (call $log (global.get $count))
    (call $print (i32.const 0) (i32.const 2))
    (i32.add (global.get $count) (local.get 0))))`;

class Console {
  lines = [];
  @global() readonly v1 = 23;
  @global({ name: 'count' }) accessor v3 = 45;
  @pure() add42(i) {
    return i + 42;
  }
  @effectful() async log(n) {
    await new Promise((resolve) => setImmediate(resolve));
    this.lines.push([n, this.v3]);
  }
  @effectful({ name: 'print', params: ['string'] }) write(line) {
    this.lines.push(line);
  }
  secret() {}
}

test('a pure add42 over 13 gives 55', async () => {
  const actor = await startForTest(GUEST, { imports: { console: new Console() }, strict: true });
  expect(await actor.exports.add42(13)).toBe(55);
});

test('an effectful logger sees 43 before its caller returns 85', async () => {
  const host = new Console();
  const actor = await startForTest(GUEST, { imports: { console: host } });
  expect(await actor.exports.logged(42)).toBe(85);
  expect(host.lines).toEqual([[43, 43], 'hi']);
});

test('each instance has its own globals, which the host may set', async () => {
  const hosts = [new Console(), new Console()];
  const actors = await Promise.all(hosts.map((host) => startForTest(GUEST, { imports: { console: host } })));
  hosts[0].v3 = 1;
  expect(await Promise.all(actors.map((actor) => actor.exports.both()))).toEqual([24, 68]);
});

test('a subclass may override a decorated method', async () => {
  class Quiet extends Console {
    add42() {
      return 0;
    }
  }
  const actor = await startForTest(GUEST, { imports: { console: new Quiet() } });
  expect(await actor.exports.add42(13)).toBe(0);
});

test('only decorated members are offered, and only as declared', async () => {
  const source = `(module
    (import "console" "secret" (func))
    (import "console" "write" (func))
    (import "console" "v1" (global (mut i32)))
    (import "console" "count" (global i32))
    (import "console" "print" (func (param i32))))`;
  const { message } = await failsWith(
    'link_failed',
    start(source, { imports: { console: new Console() }, strict: true }),
  );
  for (const name of ['secret', 'write', 'v1', 'count', 'print'])
    expect(message).toContain(`"console.${name}"`);
});

test('a decorator in the wrong place says so', () => {
  expect(
    () =>
      class {
        @global() method() {}
      },
  ).toThrow(/field or accessor/);
});
