import { expect, test } from 'vitest';
import { start } from 'wasm-actors';
import { failsWith, startForTest } from '../support.js';

const calling = (module, name) =>
  `(module (import "${module}" "${name}" (func $f (result i32))) (func (export "run") (result i32) (call $f)))`;

test.each([
  ['go', 'runtime.wasmExit', /Go's js target.*GOOS=wasip1/],
  ['gojs', 'syscall/js.valueGet', /Go's js target.*GOOS=wasip1/],
  ['gojs', 'runtime.ticks', /TinyGo.*-target=wasip1/],
  ['wbg', '__wbindgen_throw', /wasm-bindgen.*extern "C"/],
  ['__wbindgen_placeholder__', '__wbindgen_describe', /wasm-bindgen/],
  ['./x_bg.js', '__wbg_log_1d3ae0273d8f4f8a', /wasm-bindgen/],
  ['env', 'napi_create_function', /napi-rs or emnapi.*wasm32-wasip1/],
])('the import %s.%s fails with advice, unless the user answers it', async (module, name, advice) => {
  const wat = calling(module, name);
  for (const builtins of ['auto', []]) {
    const actor = await startForTest(wat, { builtins });
    expect((await failsWith('import_failed', actor.exports.run())).message).toMatch(advice);
  }
  expect((await failsWith('link_failed', start(wat, { strict: true }))).message).toMatch(advice);
  const answers = [{ imports: { [module]: { [name]: () => 7 } } }, { onImport: () => ({ results: [7] }) }];
  for (const options of answers) {
    const actor = await startForTest(wat, { builtins: 'auto', ...options });
    expect(await actor.exports.run()).toBe(7);
  }
});

test('an import of wasm-bindgen that gives a reference names the toolchain too', async () => {
  const actor = await startForTest(`(module (import "wbg" "__wbg_new_1" (func $f (result externref)))
    (func (export "run") (drop (call $f))))`);
  expect((await failsWith('unsupported_feature', actor.exports.run())).message).toMatch(/wasm-bindgen/);
});

test('a link error lists only the first of many problems', async () => {
  const imports = Array.from({ length: 500 }, (_, i) => `(import "GOT.mem" "g${i}" (global (mut i32)))`);
  const { message } = await failsWith('link_failed', start(`(module ${imports.join('')})`));
  expect(message).toMatch(/GOT\.mem\.g9".*\n {2}- and 490 more/);
  expect(message.length).toBeLessThan(1000);
});

test("running a program of Go's js target says what to build instead", async () => {
  const actor = await startForTest(calling('gojs', 'runtime.wasmExit'));
  expect((await failsWith('function_not_found', actor.run())).message).toContain('GOOS=wasip1');
});
