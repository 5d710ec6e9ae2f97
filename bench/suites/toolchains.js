import { readFile } from 'node:fs/promises';
import { start } from 'wasm-actors';
import { check, interleave, time } from '../harness.js';
import { timeRow } from '../rows.js';

const LUA = new URL('../../node_modules/wasmoon/dist/glue.wasm', import.meta.url);

/**
 * Instantiates the module on the main thread, with the few imports that Lua needs, implemented as in
 * Emscripten's own JavaScript.
 */
async function plainLua() {
  const module = await WebAssembly.compile(await readFile(LUA));
  const imports = {};
  for (const { module: from, name } of WebAssembly.Module.imports(module))
    imports[from] = { ...imports[from], [name]: () => 0 };
  const targets = [];
  Object.assign(imports.env, {
    invoke_vii(pointer, a, b) {
      const top = exports.stackSave();
      try {
        targets[pointer] ??= exports.__indirect_function_table.get(pointer);
        targets[pointer](a, b);
      } catch (thrown) {
        if (thrown !== Infinity) throw thrown;
        exports.stackRestore(top);
        exports.setThrew(1, 0);
      }
    },
    _emscripten_throw_longjmp() {
      throw Infinity;
    },
  });
  const { exports } = await WebAssembly.instantiate(module, imports);
  exports.emscripten_stack_init();
  exports.__wasm_call_ctors();
  const writeString = (text) => {
    const pointer = exports.malloc(text.length + 1);
    Buffer.from(exports.memory.buffer).write(`${text}\0`, pointer);
    return pointer;
  };
  return { exports, memory: { writeString } };
}

/** Compiles `script`, and gives a function that times one run of it. */
async function prepare({ exports: lua, memory }, script, expected) {
  const state = await lua.luaL_newstate();
  await lua.luaL_openlibs(state);
  check(await lua.luaL_loadstring(state, await memory.writeString(script)), 0);
  return async () => {
    await lua.lua_pushvalue(state, 1);
    const elapsed = await time(
      () => lua.lua_pcallk(state, 0, 1, 0, 0, 0),
      (status) => check(status, 0),
    );
    check(await lua.lua_tonumberx(state, 2, 0), expected);
    await lua.lua_settop(state, 1);
    return elapsed;
  };
}

const luaRow = (work, script, expected) =>
  timeRow(`Lua, ${work}`, 1.1, 'plain', async () => {
    const actor = await start(LUA, { builtins: 'auto' });
    try {
      const baseline = await prepare(await plainLua(), script, expected);
      return await interleave({ actor: await prepare(actor, script, expected), baseline }, 41);
    } finally {
      await actor.stop();
    }
  });

export const legend = `Lua 5.4 is wasmoon's glue.wasm. Plain: an instance on the main thread, with a minimal invoke and longjmp.`;

export const rows = [
  luaRow('fib(27)', 'local function f(n) return n < 2 and n or f(n - 1) + f(n - 2) end return f(27)', 196418),
  luaRow(
    'sorting 20,000 strings',
    'local t = {} for i = 1, 20000 do t[i] = tostring(i * 7919 % 20011) end table.sort(t) return #t',
    20000,
  ),
  luaRow(
    '100,000 pcalls',
    'local n = 0 for i = 1, 100000 do n = n + select(2, pcall(math.abs, 1)) end return n',
    1e5,
  ),
  luaRow(
    '5,000 caught errors',
    'local n = 0 for i = 1, 5000 do n = n + select(2, pcall(error, 1)) end return n',
    5000,
  ),
  luaRow(
    '5,000 yields',
    'local n, f = 0, coroutine.wrap(function() while true do coroutine.yield(1) end end) for i = 1, 5000 do n = n + f() end return n',
    5000,
  ),
];
