import { randomFillSync } from 'node:crypto';
import { readFileSync, statSync } from 'node:fs';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { compile } from 'wasm-actors';
import { check, interleave, median, time } from '../harness.js';
import { withFolder, withSystem } from './stores.js';

const MIB = 2 ** 20;
const ACTORS = 40;
const LUA = new URL('../../node_modules/wasmoon/dist/glue.wasm', import.meta.url);

/** A counter whose calls change four bytes. It has `mib` of memory, or one page. */
const counterText = (mib) => `(module (memory (export "memory") ${mib * 16 + 1})
  (func $add (export "add") (result i32)
    (i32.store (i32.const 0) (i32.add (i32.load (i32.const 0)) (i32.const 1))) (i32.load (i32.const 0)))
  (func (export "trap") (drop (call $add)) unreachable)
  (func (export "fill") (memory.fill (i32.const 65536) (i32.const 7) (i32.const ${mib * MIB}))))`;

/** The counter with a data segment of `mib` random bytes. It is added to the binary, as WAT would be slow to assemble. */
async function counterWithData(mib) {
  const { default: loadWabt } = await import('wabt');
  const { buffer } = (await loadWabt()).parseWat('counter', counterText(mib)).toBinary({});
  if (mib === 0) return compile(buffer);
  const length = (value) =>
    Buffer.from([0, 7, 14, 21, 28].map((bits) => ((value >>> bits) & 127) | (bits < 28 ? 128 : 0)));
  // One active segment at offset 65536.
  const head = Buffer.concat([Buffer.of(1, 0, 0x41, 0x80, 0x80, 4, 0x0b), length(mib * MIB)]);
  const data = randomFillSync(Buffer.alloc(mib * MIB));
  return compile(Buffer.concat([buffer, Buffer.of(11), length(head.length + data.length), head, data]));
}

/** Gives an actor's `call` and `fail`, which check their outcomes. */
function asCounter(actor) {
  let total = 0;
  return {
    call: async () => check(await actor.exports.add(), ++total),
    fail: async () => check(await actor.exports.trap().catch(({ code }) => code), 'wasm_trap'),
  };
}

/* A guest is a function that compiles its module, and gives a function that spawns one actor of it. */

export const dataGuest = (mib) => async () => {
  const module = await counterWithData(mib);
  return async (system, name) => asCounter(await system.spawn(name, module));
};

/** The counter with a heap that each actor has filled for itself. A module can be at most 128 MiB. */
export const ownHeapGuest = (mib) => async () => {
  const module = await compile(counterText(mib));
  return async (system, name) => {
    const actor = await system.spawn(name, module);
    await actor.exports.fill();
    return asCounter(actor);
  };
};

/** The counter with a heap that its start function fills, and which is therefore in its base image. */
export const initializedGuest = (mib) => async () => {
  const module = await compile(
    counterText(mib).replace('(func (export "fill")', '(start $fill) (func $fill'),
  );
  return async (system, name) => asCounter(await system.spawn(name, module));
};

/** wasmoon's Lua, with 12 MiB of strings in each actor. A call runs a line of Lua. */
export const luaGuest = async () => {
  const module = await compile(readFileSync(LUA));
  return async (system, name) => {
    const actor = await system.spawn(name, module, { builtins: 'auto' });
    const lua = actor.exports;
    const state = await lua.luaL_newstate();
    await lua.luaL_openlibs(state);
    const load = (source) => actor.ccall('luaL_loadstring', 'number', ['number', 'string'], [state, source]);
    await load("n = 0 kept = {} for i = 1, 12000 do kept[i] = string.rep('x', 1000) .. i end");
    check(await lua.lua_pcallk(state, 0, 0, 0, 0, 0), 0);
    await load('n = n + 1 kept[n % 12000 + 1] = tostring(n)');
    await lua.lua_setglobal(state, await actor.memory.writeString('step'));
    const step = await actor.memory.writeString('step');
    let pushed = false;
    return {
      // One operation for each call, as for the counter: it pushes the function or runs it, in turns.
      async call() {
        pushed = !pushed;
        if (pushed) check(await lua.lua_getglobal(state, step), 6);
        else check(await lua.lua_pcallk(state, 0, 0, 0, 0, 0), 0);
      },
      fail: async () => check(await lua.lua_settop(-8, 0).catch(({ code }) => code), 'wasm_trap'),
    };
  };
};

async function medianMs(count, work) {
  const times = [];
  for (let i = 0; i < count; i++)
    times.push(
      await time(
        () => work(i),
        () => {},
      ),
    );
  return median(times);
}

/** Runs `prepare(system, spawn)` for a guest and for a one-page counter, and times the functions that it gives. */
function againstOnePage(guest, prepare) {
  const inSystem = (kind, use) =>
    withFolder((store) =>
      withSystem({ store, maxAwake: 4 }, async (system) => use(await prepare(system, await kind()))),
    );
  return inSystem(guest, (actor) => inSystem(dataGuest(0), (baseline) => interleave({ actor, baseline }, 5)));
}

async function spawnAll(system, spawn, count) {
  const actors = [];
  for (let i = 0; i < count; i++) actors.push(await spawn(system, `a${i}`));
  return actors;
}

export const spawnTimes = (guest) =>
  againstOnePage(guest, async (system, spawn) => {
    let next = 0;
    return () => medianMs(ACTORS, () => spawn(system, `a${next++}`));
  });

export const wakeTimes = (guest, count = ACTORS) =>
  againstOnePage(guest, async (system, spawn) => {
    const actors = await spawnAll(system, spawn, count);
    return () => medianMs(2 * count, (i) => actors[i % count].call());
  });

export const rollbackTimes = (guest) =>
  againstOnePage(guest, async (system, spawn) => {
    const actor = await spawn(system, 'a');
    return () => medianMs(40, () => actor.fail().then(actor.call));
  });

/** The size of a folder in which 40 actors have each been called a few times. */
export const diskBytes = (guest) =>
  withFolder(async (store) => {
    await withSystem({ store, maxAwake: 4 }, async (system) => {
      const actors = await spawnAll(system, await guest(), ACTORS);
      for (let i = 0; i < 3 * ACTORS; i++) await actors[i % ACTORS].call();
    });
    return statSync(`${store}/actors.mdb`).size;
  });

/**
 * The event loop's delay while two actors with 256 MiB of their own take turns on one thread. Each traps, takes a
 * checkpoint after every call, and has to be read from the store to wake.
 */
export const delayBesideLargeHeap = () =>
  withFolder((store) =>
    withSystem({ store, maxAwake: 1, snapshotEvery: 1 }, async (system) => {
      const actors = await spawnAll(system, await ownHeapGuest(256)(), 2);
      const delay = monitorEventLoopDelay({ resolution: 1 });
      delay.enable();
      for (let i = 0; i < 8; i++) {
        const actor = actors[i % 2];
        for (let j = 0; j < 3; j++) await actor.fail().then(actor.call);
      }
      delay.disable();
      return { p99: delay.percentile(99) / 1e6, max: delay.max / 1e6 };
    }),
  );
