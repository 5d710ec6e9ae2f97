import { expect, test } from 'vitest';
import { failsWith } from '../../support.js';
import { startAuto } from './support.js';

const LUA = 'node_modules/wasmoon/dist/glue.wasm';

function luaOf(actor, state) {
  return async (source, options) => {
    const status =
      (await actor.ccall('luaL_loadstring', 'number', ['number', 'string'], [state, source])) ||
      (await actor.call('lua_pcallk', [state, 0, 1, 0, 0, 0], options)).results[0];
    const text = await actor.ccall(
      'luaL_tolstring',
      'string',
      ['number', 'number', 'number'],
      [state, -1, 0],
    );
    await actor.exports.lua_settop(state, 0);
    return status === 0 ? text : `error: ${text}`;
  };
}

async function startLua(options) {
  const actor = await startAuto(LUA, { strict: true, ...options });
  const state = await actor.exports.luaL_newstate();
  await actor.exports.luaL_openlibs(state);
  return { actor, state, lua: luaOf(actor, state) };
}

test('errors are caught, and the stack does not leak', async () => {
  const { actor, lua } = await startLua();
  const top = await actor.exports.stackSave();
  expect(await lua('return select(2, pcall(error, "boom"))')).toBe('boom');
  expect(await lua('error("up", 0)')).toBe('error: up');
  expect(await lua('return +')).toMatch(/^error: .*unexpected symbol/);
  expect(await lua('local n = 0 for i = 1, 5000 do n = n + (pcall(error) and 0 or 1) end return n')).toBe(
    '5000',
  );
  expect(await actor.exports.stackSave()).toBe(top);
});

test('a suspended coroutine goes on after a snapshot', async () => {
  const { actor, state, lua } = await startLua();
  await lua('squares = coroutine.wrap(function() for i = 1, 9 do pcall(coroutine.yield, i * i) end end)');
  expect([await lua('return squares()'), await lua('return squares()')]).toEqual(['1', '4']);
  const copy = luaOf(await startAuto(LUA, { snapshot: await actor.snapshot() }), state);
  expect([await copy('return squares()'), await copy('return squares()')]).toEqual(['9', '16']);
  expect(await copy('return select(2, pcall(error, "again"))')).toBe('again');
  expect(await lua('return squares()')).toBe('9');
});

test('the heap grows up to the cap, and then Lua is out of memory', async () => {
  const memoryBytes = 64 * 2 ** 20;
  const { actor, lua } = await startLua({ limits: { memoryBytes } });
  expect(await lua('return #("x"):rep(20 << 20)')).toBe(String(20 << 20));
  expect(await lua('return #("x"):rep(70 << 20)')).toBe('error: not enough memory');
  expect(await actor.memory.size()).toBeLessThanOrEqual(memoryBytes);
});

test('pcall does not catch the end of the fuel', async () => {
  const { lua } = await startLua({ limits: { fuel: 1e7 } });
  await failsWith('out_of_fuel', lua('while true do pcall(function() while true do end end) end'));
});

test('the time is UTC, output arrives, and there are no files or commands', async () => {
  let printed = '';
  const { lua } = await startLua({ stdout: (bytes) => (printed += bytes) });
  expect(await lua('return os.date("%c %Z", 4107587696)')).toBe('Mon Mar  1 12:34:56 2100 UTC');
  expect(await lua('return os.time{ year = 2100, month = 2, day = 29, hour = 12, min = 34, sec = 56 }')).toBe(
    '4107587696',
  );
  expect(Math.abs((await lua('return os.time()')) - Date.now() / 1000)).toBeLessThan(600);
  expect(await lua('return select(2, io.open("notes.txt", "w"))')).toBe(
    'notes.txt: Function not implemented',
  );
  expect(await lua('return os.execute()')).toBe('false');
  expect(await lua('return select(2, os.execute("true"))')).toBe('Function not implemented');
  const error = await failsWith('exited', lua('print("one") io.write("two") os.exit(7)'));
  expect([error.exitCode, printed]).toEqual([7, 'one\ntwo']);
});
