// How fast a compiled component starts, against jco's bindings for it. Each measure gives { actor, baseline } a second.
import { execFile } from 'node:child_process';
import { readFileSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { compile, start } from 'wasm-actors';
import { check, interleave, median } from '../harness.js';
import { withFolder } from '../system/stores.js';
import { withBindings } from './jco.js';

const { JCO } = process.env;
const STARTS = 5;

const beside = (name) => fileURLToPath(new URL(name, import.meta.url));

/** jco's implementation of WASI. It is made once, and is not timed. */
async function wasiOfJco() {
  const path = createRequire(realpathSync(JCO)).resolve('@bytecodealliance/preview2-shim/instantiation');
  const { WASIShim } = await import(pathToFileURL(path));
  return new WASIShim().getImportObject();
}

/** Times `create`. Each instance then answers a call and is disposed of, which is not timed. */
async function startRate(create, exportsOf, dispose) {
  const times = [];
  while (times.length < STARTS) {
    const began = performance.now();
    const instance = await create();
    times.push(performance.now() - began);
    check(await exportsOf(instance).echo('hello'), 'hello');
    await dispose?.(instance);
  }
  return 1000 / median(times);
}

/** Both sides have their core modules compiled already. */
export async function startRates(component) {
  const module = await compile(component);
  const wasi = await wasiOfJco();
  return withBindings(component, ['--instantiation', 'sync'], async (bindings) => {
    const { instantiate } = await import(bindings);
    const cores = new Map();
    const coreOf = (name) =>
      cores.get(name) ??
      cores.set(name, new WebAssembly.Module(readFileSync(new URL(name, bindings)))).get(name);
    return interleave({
      actor: () =>
        startRate(
          () => start(module),
          (actor) => actor.exports,
          (actor) => actor.stop(),
        ),
      baseline: () =>
        startRate(
          () => instantiate(coreOf, wasi),
          (exports) => exports,
        ),
    });
  });
}

/** `startRates` for echo-guest.js, which `jco componentize` builds with these flags. */
export function engineStartRates(flags) {
  return withFolder(async (folder) => {
    const component = join(folder, 'guest.wasm');
    const args = [beside('echo-guest.js'), '--wit', beside('echo-guest.wit'), '--out', component, ...flags];
    try {
      await promisify(execFile)(JCO, ['componentize', ...args]);
    } catch ({ stderr }) {
      return { skipped: `jco componentize failed: ${String(stderr).split('\n')[0]}` };
    }
    return startRates(pathToFileURL(component));
  });
}
