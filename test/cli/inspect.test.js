import { expect, test } from 'vitest';
import { compile } from 'wasm-actors';
import { scratchFile } from '../scratch.js';
import { cli } from './command.js';

const WAT = `(module (import "env" "mul" (func (param i32 i32) (result i32)))
  (memory (export "memory") 1) (func $trap (export "f") unreachable) (start $trap))`;

test('lists imports and exports without running the module', async () => {
  const { id } = await compile(WAT);
  const stdout = `id ${id}

imports (1)
  function  env.mul (i32, i32) -> (i32)

exports (2)
  memory    memory
  function  f () -> ()
`;
  expect(await cli('inspect', scratchFile('a.wat', WAT))).toEqual({ code: 0, stdout, stderr: '' });
});

test('with --json, prints what compile gives', async () => {
  const { stdout } = await cli('inspect', '--json', scratchFile('a.wat', WAT));
  expect(JSON.parse(stdout)).toEqual(await compile(WAT));
});

test('escapes control characters in names', async () => {
  const file = scratchFile('a.wat', String.raw`(module (func (export "a\1b[2J\n\c2\9b\e2\80\ae")))`);
  const escaped = String.raw`a\u001b[2J\u000a\u009b\u202e`;
  expect((await cli('inspect', file)).stdout).toContain(escaped);
  const { stdout } = await cli('inspect', file, '--json');
  expect(stdout).toMatch(/^[ -~]+\n$/);
  expect(JSON.parse(stdout).exports[0].name).toBe('a\x1b[2J\n\x9b\u202e');
});

test('says what a file is that is no module', async () => {
  const outcome = await cli('inspect', scratchFile('a.wasm', '<html>'));
  expect(outcome).toEqual({ code: 1, stdout: '', stderr: expect.stringMatching(/^error.*HTML.*\n$/) });
});

test.each([
  ['(import "gojs" "runtime.wasmExit" (func))', "Go's js target", 'go-js'],
  ['(func (export "__wbindgen_malloc"))', 'wasm-bindgen', 'wasm-bindgen'],
  ['(func (export "napi_register_wasm_v1"))', 'napi-rs or emnapi', 'napi'],
  ['(import "env" "emscripten_resize_heap" (func))', 'Emscripten', 'emscripten'],
  ['(import "env" "abort" (func (param i32 i32 i32 i32)))', 'AssemblyScript', 'assemblyscript'],
  [String.raw`(@custom "producers" "\01\0cprocessed-by\02\05clang\00\05rustc\00")`, 'Rust', 'rust'],
])('names the toolchain of a module with %s', async (field, name, id) => {
  const file = scratchFile('a.wat', `(module ${field})`);
  const [text, json] = await Promise.all([cli('inspect', file), cli('inspect', '--json', file)]);
  expect(text.stdout).toContain(`\ntoolchain ${name}\n`);
  expect(JSON.parse(json.stdout).toolchain).toBe(id);
});
